site_name: pdesolve
site_description: Finite differences for free-boundary and stochastic-control problems in finance
strict: true
# The pages' own <img> tags then find their files.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
extra_css: [site.css]
watch: [README.md, pdesolve]

theme:
  name: material
  font: false  # Nothing is fetched from another host.
  features: [content.code.copy, navigation.footer, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.inlinehilite
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/signatures.py]
            filters: ["!^_"]
            heading_level: 3
            line_length: 100
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - getting-started.md
  - The problems:
      - Gallery: gallery.md
      - Options:
          - problems/american-option.md
          - problems/stochastic-strike-put.md
          - problems/local-volatility-option.md
          - problems/jump-option.md
          - problems/heston-option.md
          - problems/stochastic-rate-option.md
          - problems/two-asset-option.md
          - problems/uncertain-volatility.md
      - Savers:
          - problems/merton.md
          - problems/capital-guarantee.md
          - problems/surrender-guarantee.md
          - problems/mean-variance.md
          - problems/mean-deviation.md
          - problems/present-bias.md
          - problems/investment-costs.md
      - Funds and annuities:
          - problems/rate-guarantee.md
          - problems/guarantee-design.md
          - problems/benchmark-fee.md
          - problems/manager-competition.md
          - problems/with-profits-fund.md
          - problems/maturity-guarantee.md
          - problems/withdrawal-guarantee.md
  - Working with them:
      - pension-scheme.md
      - simulation.md
      - market-data.md
      - option-chains.md
      - books.md
      - batches.md
      - files.md
  - Your own models:
      - own-model.md
      - jumps-regimes-impulses.md
      - own-objective.md
  - Methods:
      - methods/finite-differences.md
      - methods/integral.md
      - methods/hjb.md
      - methods/path-state.md
      - methods/two-factor.md
      - methods/jumps-and-impulses.md
      - methods/extended-hjb.md
      - methods/terminal-wealth.md
  - accuracy.md
  - validation.md
  - performance.md
  - troubleshooting.md
  - api.md
  - architecture.md
