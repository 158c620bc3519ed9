"""Each fault is named, with its columns and a remedy that works, however the rows arrive."""

import json
import pickle
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from questionnaires import AGREEMENT, in_chunks, measurements, rated
from simulate import FOUR, mixed_table

import mtpca
from mtpca import MTPCA, FindingWarning
from mtpca.cli import main
from mtpca.data.table.partitions import Stream

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
ITEMS = tuple(f"item{j}" for j in range(10))


def with_cell(X, value):
    X.loc[421, "item3"] = value
    return X


def coded(X, rng, *codes):
    return X.assign(item3=np.where(rng.random(len(X)) < 0.05, rng.choice(codes, len(X)), X.item3))


def counts(X, rng):
    return pd.DataFrame(rng.poisson(np.exp(1 + X * np.resize([1, -1], 10))), columns=X.columns)


def stars(X):
    return rated(X, [1, 2, 3, 4, 5])


def two_codes_swapped(X):
    return X.assign(kind=rated(X[["item0"]], [1, 2, 4, 3]).item0).drop(columns="item0")


def follow_up(X):
    yes = X.item0 > 0.3
    return X.assign(item0=yes.map({True: "yes", False: "no"}), item1=X.item1.where(yes))


def two_blocks(X):
    X.iloc[:300, :5] = X.iloc[300:, 5:] = np.nan
    return X


def sorted_types(X, words):
    return rated(X, words).apply(lambda column: pd.Categorical(column, ordered=True))


def total_of(X, *names):
    return X.assign(total=X[list(names)].sum(axis=1))


def uneven_depth(X, rng):
    return pd.DataFrame(rng.poisson(np.exp(rng.normal(2, 1, (len(X), 1)) + 0.4 * X)), columns=X.columns)


def blanked(X, limit):
    return X.mask(limit >= X)


def filled(X, rng, places):
    X = X.mask(rng.random(X.shape) < 0.1)
    return X.fillna(X.mean().round(places))


FAULTS = {
    "99 in 0 to 10": ("missing_code", ["item3"], lambda X, rng: coded(rated(X, range(11)), rng, 99)),
    "-1 in 0 to 10": ("missing_code", ["item3"], lambda X, rng: coded(rated(X, range(11)), rng, -1)),
    "8 and 9 in 1 to 5": ("missing_code", ["item3"], lambda X, rng: coded(stars(X), rng, 8, 9)),
    "77 and 88": ("missing_code", ["item3"], lambda X, rng: coded(stars(X), rng, 77, 88)),
    "-9 in counts": ("missing_code", ["item3"], lambda X, rng: coded(counts(X, rng), rng, -9)),
    "999.9": ("missing_code", ["item3"], lambda X, rng: coded(70 + 9 * X, rng, 999.9)),
    "0 in blood pressure": (
        "missing_code",
        ["item3"],
        lambda X, rng: with_cell(coded(120 + 9 * X[:430], rng, 0)[150:], 0),
    ),
    "a slip up": ("wild_cell", ["item3"], lambda X, rng: with_cell(170 + 9 * X, 1712.0)),
    "a slip down": ("wild_cell", ["item3"], lambda X, rng: with_cell(170 + 9 * X, 17.1)),
    "a slip in an amount": ("wild_cell", ["item3"], lambda X, rng: with_cell(np.exp(X / 2), 120.0)),
    "a doubled key": ("wild_cell", ["item3"], lambda X, rng: with_cell(stars(X), 44)),
    "a total": (
        "derived_column",
        ["total", "item1", "item8"],
        lambda X, rng: total_of(stars(X), "item1", "item8"),
    ),
    "a total of counts": (
        "derived_column",
        ["total", *ITEMS],
        lambda X, rng: total_of(counts(X, rng), *ITEMS),
    ),
    "a mean, with gaps": (
        "derived_column",
        ["mean", *ITEMS[:4]],
        lambda X, rng: X.assign(mean=X[list(ITEMS[:4])].mean(axis=1)).mask(rng.random((600, 11)) < 0.02),
    ),
    "a logarithm": ("derived_column", ["item0", "size"], lambda X, rng: X.assign(size=10**X.item0)),
    "other units": ("derived_column", ["inches", "item0"], lambda X, rng: X.assign(inches=X.item0 / 2.54)),
    "a threshold": ("derived_column", ["high", "item0"], lambda X, rng: X.assign(high=X.item0 > 0.5)),
    "a threshold of a rating": (
        "derived_column",
        ["low", "item0"],
        lambda X, rng: stars(X).assign(low=stars(X).item0 < 3),
    ),
    "a label within a label": (
        "derived_column",
        ["coast", "town"],
        lambda X, rng: X.assign(town=rng.choice(list("abcd"), 600), coast=lambda X: X.town.isin(["a", "c"])),
    ),
    "dummies": (
        "dummy_columns",
        ["a", "b", "c"],
        lambda X, rng: X.join(pd.get_dummies(rng.choice(list("abc"), 600))),
    ),
    "dummies less the first": (
        "dummy_columns",
        ["site_b", "site_c"],
        lambda X, rng: pd.get_dummies(X.assign(site=rng.choice(list("abc"), 600)), drop_first=True),
    ),
    "codes without order": ("unordered_codes", ["kind"], lambda X, rng: two_codes_swapped(X)),
    "known words, sorted": ("alphabetical_scale", ITEMS, lambda X, rng: sorted_types(X, AGREEMENT)),
    "unknown words, sorted": (
        "alphabetical_scale",
        ITEMS,
        lambda X, rng: sorted_types(X, ["nie", "selten", "manchmal", "oft"]),
    ),
    "a follow-up": ("follow_up_questions", ["item0", "item1"], lambda X, rng: follow_up(X)),
    "two blocks": ("separate_blocks", ITEMS, lambda X, rng: two_blocks(X)),
    "uneven depth": ("uneven_totals", ITEMS, uneven_depth),
    "blanks for zero counts": (
        "blanks_for_zeros",
        ITEMS,
        lambda X, rng: blanked(np.exp(X).map(rng.poisson), 0),
    ),
    "blanks for zero amounts": ("blanks_for_zeros", ITEMS, lambda X, rng: blanked(np.exp(X), 0.6)),
    "ratings filled with the mean": ("filled_gaps", ITEMS, lambda X, rng: filled(stars(X), rng, 15)),
    "filled with a rounded mean": ("filled_gaps", ITEMS, lambda X, rng: filled(stars(X + 0.4), rng, 2)),
    "a correlation matrix": ("correlation_matrix", ITEMS, lambda X, rng: X.corr()),
    "a triangle of one": (
        "correlation_matrix",
        ITEMS[:9],
        lambda X, rng: X.corr().where(np.tri(10, dtype=bool)),
    ),
}


def found(fit):
    return [(finding.kind, finding.columns) for finding in fit.findings_.itertuples()]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_in_any_order_of_rows_and_in_chunks(fault, rng):
    kind, columns, make = FAULTS[fault]
    X = make(measurements(rng), rng)
    with pytest.warns(FindingWarning) as caught:
        fit = MTPCA().fit(X)
    assert (kind, tuple(columns)) in found(fit)
    said = [str(each.message) for each in caught]
    assert any(finding.message in said for finding in fit.model_.findings if finding.kind == kind)
    shuffled = X.sample(frac=1, random_state=1)
    streamed = MTPCA().fit(Stream(partial(in_chunks, shuffled, 170), X.columns))
    pd.testing.assert_frame_equal(streamed.findings_, fit.findings_)


@pytest.mark.parametrize(
    "fault", ["8 and 9 in 1 to 5", "a total", "codes without order", "unknown words, sorted"]
)
def test_partial_fit_finds_the_same(fault, rng):
    X, fit = FAULTS[fault][2](measurements(rng), rng), MTPCA()
    for chunk in in_chunks(X, 170):
        fit.partial_fit(chunk)
    pd.testing.assert_frame_equal(fit.findings_, MTPCA().fit(X).findings_)


def test_rows_added_to_a_fit_are_examined_too(rng):
    X = with_cell(170 + 9 * measurements(rng), 1712.0)
    fit = MTPCA().fit(X[:400])
    assert found(fit) == []
    assert ("wild_cell", ("item3",)) in found(fit.partial_fit(X[400:]))


@pytest.mark.parametrize(("column", "value"), [(0, 300.0), (0, -999), (1, 1e9), (2, 9999)])
def test_a_long_declared_table_is_examined_past_its_first_rows(column, value):
    X = mixed_table(5000, FOUR * 3)[0]
    X[4321, column] = value
    findings = MTPCA(2, FOUR * 3).fit(X).findings_
    assert findings["columns"][0] == (f"x{column}",)
    assert f"{value:.0f}" in findings.evidence[0]


def test_a_few_nines_past_a_scale_of_seven_are_a_code_in_every_item(rng):
    X = measurements(rng, 150)
    gaps, clean = rng.random(X.shape) < 0.03, rated(X, range(1, 8))
    fit = MTPCA(method="moments").fit(clean.mask(gaps, 9))
    assert found(fit) == [("missing_code", tuple(X.columns[gaps.any(0)]))]
    assert not found(MTPCA(method="moments").fit(rated(X - 1, range(1, 10))))


def test_gaps_at_random_and_common_values_are_no_findings(rng):
    X = measurements(rng)
    for table in (stars(X - 1), np.exp(X), 1 + counts(X, rng) + 9, (2 * X).round(), stars(X) / 2):
        assert not found(MTPCA(method="moments").fit(table.mask(rng.random(X.shape) < 0.2)))


def test_an_eight_is_a_code_only_past_a_scale(rng):
    X, eights = measurements(rng), lambda column: column.mask(rng.random(len(column)) < 0.25, 8)
    for levels, findings in ([1, 2, 3, 4, 5], [("missing_code", ("item0",))]), ([4, 5, 6], []):
        assert found(MTPCA(method="moments").fit(X.assign(item0=eights(rated(X, levels).item0)))) == findings


def test_a_heap_on_a_round_mean_is_no_filled_gap_if_other_round_numbers_have_theirs(rng):
    X = measurements(rng)
    paid = pd.concat([X.item0[::2], -X.item0[::2]], ignore_index=True) + 10
    heaped = paid.round(2).mask(paid.index % (len(X) // 2) % 3 == 0, paid.round())
    assert heaped.mean() == pytest.approx(10) and (heaped == 10).sum() > 30
    assert not found(MTPCA(method="moments").fit(X.assign(paid=heaped)))


@pytest.mark.parametrize("width", [10, 300])
@pytest.mark.parametrize("layout", ["full", "described", "seen"])
def test_a_table_in_long_form_is_named(layout, width, rng):
    wide = (
        pd.DataFrame(rng.poisson(1, (60, width))).add_prefix("sp").assign(plot=[f"p{i}" for i in range(60)])
    )
    X = wide.assign(height=rng.normal(size=60)).melt(["plot", "height"], var_name="name", value_name="seen")
    X = {"full": X.drop(columns="height"), "described": X, "seen": X.drop(columns="height")[X.seen > 0]}[
        layout
    ]
    with pytest.warns(FindingWarning, match=r"long=\('plot', 'name', 'seen'\)"), suppress(mtpca.InputError):
        MTPCA(method="moments").fit(X)


def test_a_crossed_design_with_several_outcomes_is_not_in_long_form(rng):
    X = measurements(rng).assign(block=np.arange(600) // 6, variety=np.resize(list("abcdef"), 600))
    assert "long_form" not in dict(found(MTPCA(method="moments").fit(X)))


@pytest.mark.parametrize("places", [15, 1])
def test_measurements_filled_with_the_mean_are_mended(places, rng):
    X = (50 + 9 * measurements(rng)).round(places).mask(rng.random((600, 10)) < 0.25)
    X = X.mask(X.mean().round(places) == X)
    whole = X.fillna(X.mean().round(places))
    fit = MTPCA(method="moments").fit(whole)
    assert found(fit) == [("filled_gaps", ITEMS)]
    np.testing.assert_allclose(fit.mended().fit(whole).components_, fit.fit(X).components_, atol=1e-8)


@pytest.mark.parametrize("name", ["plot_id", "SchoolID", "site", "x"])
def test_a_covariate_that_looks_like_an_identifier_is_named(name, rng):
    codes = 1 + np.arange(600) % 12 if name == "x" else rng.choice([3, 8, 21, 40], 600)
    X = measurements(rng).assign(**{name: codes}, visits_paid=rng.integers(1, 13, 600))
    fit = MTPCA(method="moments", covariates=[name, "visits_paid"]).fit(X)
    assert found(fit) == [("identifier_covariate", (name,))]
    assert len(fit.mended().fit(X).covariate_names_) == len(set(codes))
    assert not found(fit.set_params(families={name: "gaussian"}).fit(X))


def test_a_close_relation_is_no_cut_if_the_rows_say_so(rng):
    X = measurements(rng)
    assert not found(MTPCA(1, method="moments").fit(X.assign(ill=X.item0 + rng.normal(0, 0.15, 600) > 0)))


def test_many_findings_give_few_warnings(rng):
    X = coded(stars(measurements(rng)), rng, 9)
    X = X.join(X[list(ITEMS[5:])].add_suffix(" again"))
    with pytest.warns(FindingWarning) as caught:
        fit = MTPCA(method="moments").fit(X)
    code, copy, rest = (str(each.message) for each in caught if each.category is FindingWarning)
    assert [code, copy] == [finding.message for finding in fit.model_.findings[:2]]
    assert rest.startswith(f"{len(fit.findings_) - 2} more findings: derived_column ('item")
    assert len(fit.findings_) >= 6
    assert all(evidence in " ".join(fit.summary().split()) for evidence in fit.findings_.evidence)
    assert max(map(len, fit.summary().splitlines())) <= 100


def test_a_column_that_takes_over_is_named(rng):
    X = measurements(rng).assign(item3=lambda X: 1000 * X.item3)
    assert found(MTPCA(standardize=False).fit(X))[0] == ("dominant_column", ("item3",))


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({}, "Use rotation='principal'"),
        ({"rotation": "promax"}, "Report the standardised loadings"),
        ({"n_components": 1}, "Report the standardised loadings"),
        ({"rotation": "oblimin", "noise": "shared"}, "Give the columns one unit"),
    ],
)
def test_the_advice_on_a_large_column_suits_the_fit(settings, advice, rng):
    X = measurements(rng)
    if "n_components" in settings:  # one component, on which all ten items load
        X += rng.standard_normal((len(X), 1))
    X["item3"] *= 8
    findings = MTPCA(standardize=False, **settings).fit(X).findings_
    assert findings.query("kind == 'dominant_column'").remedy.iloc[0].startswith(advice)


@pytest.mark.parametrize("rotation", ["oblimin", "principal"])
def test_a_large_column_does_not_harm_a_rotation_of_standardised_loadings(rotation, rng):
    X = measurements(rng)
    fit = MTPCA(standardize=False, rotation=rotation).fit(X.assign(item3=4 * X.item3))
    assert found(fit) == []
    plain = MTPCA(rotation=rotation).fit(X).standardized_loadings_
    assert np.abs(fit.standardized_loadings_) == pytest.approx(np.abs(plain), abs=1e-3)


@pytest.mark.parametrize("effort", [{"exposure": "nights"}, {"size_factor": True}])
def test_a_rare_species_that_effort_does_not_enter_is_named(effort, rng):
    nights = rng.integers(1, 10, 600)
    X = pd.DataFrame(rng.poisson(nights[:, None] * np.exp(measurements(rng)))).add_prefix("species")
    X = X.assign(rare=(rng.random(600) < nights / 100).astype(int), male=rng.integers(2, size=600))
    X = X.assign(nights=nights) if "exposure" in effort else X
    fit = MTPCA(**effort).fit(X)
    assert ("unadjusted_counts", ("rare",)) in found(fit)
    assert "families={'rare': 'poisson'}" in fit.findings_.query("kind == 'unadjusted_counts'").remedy.item()
    for settings in ({"families": {"rare": "poisson"}, **effort}, {}):
        assert "unadjusted_counts" not in set(MTPCA(**settings).fit(X).findings_.kind)


def test_a_count_whose_own_spread_takes_a_component_is_named(rng):
    # Spread widely enough that its variance does not tie with the items', which would mix the two axes.
    X = measurements(rng).iloc[:, :6].assign(reads=rng.negative_binomial(0.3, 0.01, 600))
    assert ("dominant_column", ("reads",)) in found(MTPCA(families={"reads": "poisson"}).fit(X))


def test_two_groups_of_counts_are_no_uneven_totals(rng):
    assert found(MTPCA().fit(rng.poisson(np.exp(1.5 + measurements(rng))))) == []


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_blocks_that_share_no_row_each_keep_their_loadings(method, rng):
    fit = MTPCA(1, method=method).fit(two_blocks(measurements(rng)))
    assert np.abs(fit.correlations_[0]) == pytest.approx(np.full(10, 0.75), abs=0.1)


def test_a_finding_changes_no_number_and_its_remedy_clears_it(rng):
    X = coded(70 + 9 * measurements(rng), rng, -99)
    fit = MTPCA().fit(X)
    assert fit.mean_[3] == pytest.approx(X.item3.mean())
    assert "missing={'item3': [-99]}" in fit.findings_.remedy[0]
    assert found(MTPCA(missing={"item3": [-99]}).fit(X)) == []


def test_findings_reach_the_summary_the_report_and_the_saved_model(rng, tmp_path):
    X = with_cell(170 + 9 * measurements(rng), 1712.0)
    fit = MTPCA().fit(X)
    fit.save(tmp_path / "model.nc")
    for copy in (mtpca.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.findings_, fit.findings_)
    assert fit.findings_.evidence[0] in " ".join(fit.summary().split())
    mtpca.write_report(fit, X, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("is 1712") == 1
    assert page.index("is 1712") < page.index("<table")


@pytest.mark.parametrize("command", ["inspect", "fit"])
@pytest.mark.parametrize("cells", [4_000_000, 1500], ids=["in memory", "in chunks"])
def test_the_command_line_gives_findings_with_flags(command, cells, rng, tmp_path, monkeypatch):
    monkeypatch.setattr("mtpca.cli.tables.CHUNK_CELLS", cells)
    coded(stars(measurements(rng, 1200)), rng, 9).to_csv(tmp_path / "table.csv", index=False)

    def run(*flags):
        return CliRunner().invoke(main, [command, str(tmp_path / "table.csv"), "--quiet", *flags]).stdout

    (finding,) = json.loads(run("--json"))["findings"]
    assert (finding["kind"], finding["columns"]) == ("missing_code", ["item3"])
    assert finding["remedy"] == "If so, use --missing item3=9."
    assert finding["evidence"] in " ".join(run().split())
    assert json.loads(run("--json", "--missing", "item3=9"))["findings"] == []
    assert json.loads(run("--json", "--missing", "item3=9", "--missing", "-1"))["findings"] == []


def test_a_clean_table_gives_an_empty_frame_with_the_usual_columns():
    found = MTPCA(2).fit(mixed_table(400)[0][:, :9]).findings_
    assert found.empty and list(found.columns) == ["kind", "columns", "evidence", "remedy"]
