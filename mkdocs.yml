site_name: elratio
theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [content.code.copy, navigation.sections, navigation.footer, toc.integrate]
extra_css: [style.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets: { check_paths: true }
validation: { anchors: warn }
nav:
  - Getting started: index.md
  - Which method?: choosing.md
  - Guides:
      - An A/B test: guides/ab-test.md
      - An observational study: guides/observational.md
      - A panel: guides/panel.md
      - A survey: guides/survey.md
      - A trial with censoring: guides/trial.md
      - Quantile regression: guides/quantiles.md
      - Two classifiers: guides/classifiers.md
      - Your own equations: guides/equations.md
      - Data larger than memory: guides/large-data.md
      - Recipes for building on it: recipes.md
  - Reference:
      - Models: models.md
      - Sampling designs: designs.md
      - Survival: survival.md
      - Densities: densities.md
      - Estimating equations: equations.md
      - Your data: data.md
      - Large data: large-data.md
      - Limits and warnings: limits.md
      - The methods of the papers: papers.md
      - Technical notes: formulas.md
      - Coming from other packages: equivalents.md
      - Data sets: datasets.md
      - API: reference.md
  - Evidence:
      - Coverage: coverage.md
      - Performance: performance.md
      - Validation: validation.md
  - Contributing: contributing.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            filters: ["!^_", "^__getitem__$"]
            docstring_section_style: list
