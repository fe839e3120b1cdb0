# The manual as a site: `make docs`. Every warning stops the build.
site_name: rsi_seq
site_description: Track compliance from noisy, partly missing returns, with no labels.
site_dir: build/site
strict: true
hooks: [docs/site/hooks.py]
watch: [rsi_seq, README.md, CONTRIBUTING.md]
exclude_docs: |
  *.py
  __pycache__/

# The hooks make about.md, contributing.md, api.md, commands.md and commandes.md.
nav:
  - Home: index.md
  - Tutorials:
      - togo.md
      - real-data.md
      - office-year.md
  - How-to guides:
      - your-data.md
      - records.md
      - rulebook.md
      - audit.md
      - effect.md
      - totals.md
      - threshold.md
      - report.md
      - state.md
      - scaling.md
      - scenarios.md
      - language.md
      - contributing.md
  - Reference:
      - glossary.md
      - gallery.md
      - cli.md
      - commands.md
      - python.md
      - api.md
  - Explanation:
      - Overview and limits: about.md
      - results.md
      - model.md
      - accuracy.md
      - experiments.md
      - benchmarks.md
      - architecture.md
  - En français:
      - demarrage.md
      - commandes.md

validation:
  nav: { omitted_files: warn }
  links: { absolute_links: warn, anchors: warn, unrecognized_links: warn }

theme:
  name: material
  font: false
  icon: { logo: material/chart-timeline-variant }
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: custom
      toggle: { icon: material/weather-night, name: Dark colours }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: custom
      toggle: { icon: material/weather-sunny, name: Light colours }
extra_css: [site/manual.css]
extra:
  # Unless a polyfill has this name, the offline plugin fetches one from the network.
  polyfills: [site/iframe-worker.js]

plugins:
  - search: { separator: '[\s\-,:!=\[\]()"`/''’]+|\.(?!\d)' }
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # tests/test_docstrings.py checks the sections. `Returns` is prose, not a list.
            docstring_options:
              { warnings: false, returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            extensions: [docs/site/hooks.py:DocstringSections]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - admonition
  - def_list
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as on GitHub, accents included.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
