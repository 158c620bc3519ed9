# Writes the test files that only R can. Run it in this folder: Rscript write_with_r.R
survey <- readRDS("survey.rds")
plain <- read.csv("survey.csv", na.strings = "")
haven::write_sas(plain, "survey.sas7bdat")
saveRDS(haven::read_sav("survey.sav", user_na = TRUE), "haven.rds", compress = "xz")

kinds <- data.frame(
  id = 1:3, weight = c(1.5, NA, 3), ok = c(TRUE, NA, FALSE), town = c("Zürich", NA, "Oslo"),
  day = as.Date(c("2024-01-31", NA, "1960-03-01")), row.names = c("p", "q", "r")
)
kinds$grade <- factor(c("b", "a", NA), levels = c("c", "b", "a"), ordered = TRUE)
kinds$scaled <- scale(c(1, 2, 3))
kinds$digits <- as.character(c(1L, NA, 3L))
kinds$nested <- list(1, 2:3, "x")
counts <- matrix(1:6, 2, dimnames = list(c("s1", "s2"), c("a", "b", "c")))
twice <- function(x) 2 * x
save(twice, counts, survey, kinds, file = "workspace.RData", compress = "bzip2")
