# `make docs` stages the notebooks in _proc/ beside a copy of this file, and renders them there.
project:
  type: website
  output-dir: _docs
  pre-render: tools/not_staged.ts
  # The site's root redirects to the first page of this list.
  render:
    - nbs/index.ipynb
    - nbs/**/*.ipynb
    - nbs/toolkit.qmd
    - reference/*.qmd

website:
  title: ppsmooth
  description: Survey methods for AI evaluation
  search: true
  page-navigation: true
  sidebar:
    style: docked
    search: true
    collapse-level: 1
    contents:
      - text: Start here
        href: nbs/index.ipynb
      # The PDF takes its parts from these sections.
      - section: Part 1 · Error bars
        contents:
          - nbs/course/01_error_bars.ipynb
          - nbs/course/02_two_models.ipynb
          - nbs/course/03_attempts.ipynb
      - section: Part 2 · The paper
        contents:
          - nbs/course/04_populations.ipynb
          - nbs/course/05_sampling.ipynb
          - nbs/course/06_direct.ipynb
          - nbs/course/07_bayes.ipynb
          - nbs/course/08_fay_herriot.ipynb
          - nbs/course/09_taxonomy.ipynb
          - nbs/course/10_exact.ipynb
          - nbs/course/11_validation.ipynb
          - nbs/course/12_workflow.ipynb
          - nbs/course/13_studies.ipynb
      - section: Part 3 · The default model
        contents:
          - nbs/course/14_clusters.ipynb
          - nbs/course/15_mixed.ipynb
          - nbs/course/16_families.ipynb
          - nbs/course/17_terms.ipynb
          - nbs/course/18_noise.ipynb
          - nbs/course/19_unusual.ipynb
          - nbs/course/20_weights.ipynb
          - nbs/course/21_default.ipynb
          - nbs/course/22_own_labels.ipynb
          - nbs/course/23_each.ipynb
          - nbs/course/24_auto.ipynb
      - section: Part 4 · Decisions
        contents:
          - nbs/course/25_questions.ipynb
          - nbs/course/26_planning.ipynb
          - nbs/course/27_spending.ipynb
          - nbs/course/28_ratios.ipynb
          - nbs/course/29_raters.ipynb
          - nbs/course/30_gate.ipynb
          - nbs/course/31_monitor.ipynb
          - nbs/course/32_audit.ipynb
      - section: Guides
        contents: nbs/guide/*.ipynb
      - section: Homework
        contents: nbs/homework/*.ipynb
      - section: Derivations
        contents: nbs/derivations/*.ipynb
      - section: Studies
        contents: nbs/studies/*.ipynb
      - section: Reference
        contents: reference/*.qmd
      - text: The toolkit's source
        href: nbs/toolkit.qmd

bibliography: references.bib

# The pages show the stored outputs, which come from full runs.
execute:
  enabled: false

format:
  html:
    theme: default
    css: tools/site.css
    toc: true
    toc-depth: 2
    code-overflow: wrap
    grid:
      body-width: 900px
    # Version 4 breaks a long formula into lines. The Makefile installs the same for the tests.
    html-math-method:
      method: mathjax
      url: https://cdn.jsdelivr.net/npm/mathjax@4.1.3/tex-chtml.js
    include-in-header:
      text: <script src="/tools/site.js"></script>
    # As in Jupyter, a list needs no empty line before it.
    from: markdown+lists_without_preceding_blankline
