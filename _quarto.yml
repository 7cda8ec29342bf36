# `make docs` stages the notebooks in _proc/ beside a copy of this file, and renders them there.
project:
  type: website
  output-dir: _docs
  # The site's root redirects to the first page of this list.
  render:
    - nbs/index.ipynb
    - nbs/**/*.ipynb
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
      - section: Course
        contents: nbs/course/*.ipynb
      - section: Guides
        contents: nbs/guide/*.ipynb
      - section: Derivations
        contents: nbs/derivations/*.ipynb
      - section: Studies
        contents: nbs/studies/*.ipynb
      - section: Reference
        contents: reference/*.qmd
      - section: Toolkit
        contents:
          - nbs/toolkit/package.ipynb
          - nbs/toolkit/errors.ipynb
          - section: Reading and writing
            contents:
              - nbs/toolkit/reading.ipynb
              - nbs/toolkit/decoding.ipynb
              - nbs/toolkit/delimited.ipynb
              - nbs/toolkit/formats.ipynb
              - nbs/toolkit/cells.ipynb
              - nbs/toolkit/file_options.ipynb
              - nbs/toolkit/writing.ipynb
              - nbs/toolkit/outputs.ipynb
          - section: Evaluation logs
            contents:
              - nbs/toolkit/logs.ipynb
              - nbs/toolkit/log_files.ipynb
              - nbs/toolkit/log_records.ipynb
              - nbs/toolkit/log_harness.ipynb
              - nbs/toolkit/log_inspect.ipynb
              - nbs/toolkit/log_archive.ipynb
              - nbs/toolkit/log_scores.ipynb
              - nbs/toolkit/log_items.ipynb
          - section: Judging
            contents:
              - nbs/toolkit/judge.ipynb
              - nbs/toolkit/judge_prompt.ipynb
              - nbs/toolkit/judge_endpoint.ipynb
              - nbs/toolkit/judge_run.ipynb
              - nbs/toolkit/judge_cache.ipynb
          - section: Planning
            contents:
              - nbs/toolkit/plan.ipynb
              - nbs/toolkit/plan_result.ipynb
              - nbs/toolkit/plan_plot.ipynb
              - nbs/toolkit/plan_units.ipynb
          - section: Drawing
            contents:
              - nbs/toolkit/draw.ipynb
              - nbs/toolkit/urn.ipynb
              - nbs/toolkit/ids.ipynb
              - nbs/toolkit/sheet.ipynb
          - section: Estimating
            contents:
              - nbs/toolkit/estimate.ipynb
              - nbs/toolkit/sources.ipynb
              - nbs/toolkit/table.ipynb
              - nbs/toolkit/units.ipynb
              - nbs/toolkit/labels.ipynb
              - nbs/toolkit/sizes.ipynb
              - nbs/toolkit/ordering.ipynb
              - nbs/toolkit/doubts.ipynb
          - section: Large files
            contents:
              - nbs/toolkit/large.ipynb
              - nbs/toolkit/scan.ipynb
              - nbs/toolkit/large_draw.ipynb
          - section: Estimators' parts
            contents:
              - nbs/toolkit/smoothers.ipynb
              - nbs/toolkit/small_samples.ipynb
              - nbs/toolkit/summaries.ipynb
              - nbs/toolkit/quadrature.ipynb
              - nbs/toolkit/mixtures.ipynb
              - nbs/toolkit/effects.ipynb
              - nbs/toolkit/unit_cells.ipynb
          - section: Results
            contents:
              - nbs/toolkit/result.ipynb
              - nbs/toolkit/answers.ipynb
              - nbs/toolkit/findings.ipynb
              - nbs/toolkit/wording.ipynb
              - nbs/toolkit/display.ipynb
              - nbs/toolkit/drawing.ipynb
              - nbs/toolkit/plots.ipynb
              - nbs/toolkit/rerun.ipynb
          - section: Reports
            contents:
              - nbs/toolkit/report.ipynb
              - nbs/toolkit/report_figures.ipynb
              - nbs/toolkit/report_page.ipynb
              - nbs/toolkit/report_style.ipynb
          - section: Commands
            contents:
              - nbs/toolkit/cli.ipynb
              - nbs/toolkit/cli_options.ipynb
              - nbs/toolkit/cli_estimate.ipynb
              - nbs/toolkit/cli_draw.ipynb
              - nbs/toolkit/cli_plan.ipynb
              - nbs/toolkit/cli_logs.ipynb
              - nbs/toolkit/cli_judge.ipynb
              - nbs/toolkit/cli_course.ipynb
              - nbs/toolkit/main.ipynb
          - section: Data sets
            contents:
              - nbs/toolkit/datasets.ipynb
              - nbs/toolkit/simulated.ipynb
              - nbs/toolkit/downloads.ipynb
              - nbs/toolkit/skipping.ipynb
          - section: Teaching and studies
            contents:
              - nbs/toolkit/teaching.ipynb
              - nbs/toolkit/palette.ipynb
              - nbs/toolkit/enumeration.ipynb
              - nbs/toolkit/validation_study.ipynb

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
    html-math-method: mathjax
    # As in Jupyter, a list needs no empty line before it.
    from: markdown+lists_without_preceding_blankline
