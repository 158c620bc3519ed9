# The manual as a site: mkdocs build --strict -f .ci/mkdocs.yml
site_name: mtpca
docs_dir: ../docs
site_dir: ../site
use_directory_urls: false # so that the pages open from a folder too
hooks: [manual.py]

theme:
  name: material
  font: false # no fonts from other hosts
  features: [navigation.expand, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true

not_in_nav: /repository/

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/questionnaire.md
      - tutorials/species.md
      - tutorials/clinical.md
  - Read my file:
      - files.md
      - families.md
  - Fit it: fitting.md
  - How many components: selection.md
  - Can I trust it:
      - validation.md
      - posterior.md
  - Confirm a structure: confirming.md
  - Compare groups: groups.md
  - Publish: publishing.md
  - Large data: large-data.md
  - Reference:
      - reference/estimator.md
      - reference/mtpca.md
      - reference/mtpca.plots.md
      - reference/mtpca.datasets.md
      - reference/bayes.md
      - reference/bayes.plots.md
      - methods.md
      - benchmarks.md
      - changes.md
  - For maintainers:
      - architecture.md
      - format.md
