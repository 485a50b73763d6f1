site_name: Kermack
site_description: Compartmental epidemic models, written in plain text
use_directory_urls: false  # so that the site opens from a folder, with no server
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  !examples/*.py
  __pycache__/
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
plugins: [search]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      extend_pygments_lang:
        - {name: epi, lang: python}
        - {name: csv, lang: text}
  - toc: {permalink: true}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - README.md
  - Tutorials: [tutorial.md, course.md, examples/README.md]
  - How to:
      - how-to/agency-file.md
      - how-to/drift.md
      - how-to/hub.md
      - how-to/warnings.md
      - how-to/biomodels.md
      - matlab.md
      - how-to/odin-pomp.md
  - Reference:
      - language.md
      - commands.md
      - command-options.md
      - python.md
      - python-functions.md
      - data.md
      - observations.md
      - fitting.md
      - filters.md
      - forecasting.md
      - hubs.md
      - compare.md
      - control.md
      - sweeps.md
      - chance.md
      - sbml.md
      - explorer.md
      - limits.md
      - glossary.md
  - Explanations: [methods.md, analysis.md, inference.md, performance.md, architecture.md, CONTRIBUTING.md]
