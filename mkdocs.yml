site_name: elratio
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Getting started: index.md
  - Your data: data.md
  - Models: models.md
  - Your own estimating equations: equations.md
  - Sampling designs: designs.md
  - Choosing a method: choosing.md
  - Survival: survival.md
  - Large data: large-data.md
  - Performance: performance.md
  - Formulas: formulas.md
  - Limits and assumptions: limits.md
  - Validation: validation.md
  - Coming from other packages: equivalents.md
  - API reference: reference.md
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
