# Publishes the site. In the repository's settings, set the source of Pages to GitHub Actions.
name: Site

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: pages

jobs:
  build:
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: quarto-dev/quarto-actions/setup@v2
      # An explorer that cannot be drawn leaves a still picture, and a line in this log.
      - run: make docs
      # Colab and Binder open notebooks from a branch. The file is there once the address is set.
      - if: hashFiles('_docs/notebooks/requirements.txt') != ''
        run: |
          export GIT_INDEX_FILE="$RUNNER_TEMP/index"
          git --work-tree=_docs/notebooks add --all -- . ':!*.whl'
          commit=$(git -c user.name=site -c user.email=site@example.org commit-tree -m "Notebooks of $GITHUB_SHA" "$(git write-tree)")
          git push --force origin "$commit:refs/heads/notebooks"
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _docs

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v5
