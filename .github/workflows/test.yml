name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.x"
      - run: .ci/run

  rust:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        toolchain: ["1.89", stable]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - run: rustup toolchain install ${{ matrix.toolchain }} --profile minimal
      - run: cargo +${{ matrix.toolchain }} test --release --locked --features serde

  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - if: runner.os == 'Linux'
        run: make wheel
      - if: runner.os != 'Linux'
        run: |
          pip install 'maturin>=1.9,<2'
          maturin build --release --locked --out dist
      - uses: actions/upload-artifact@v6
        with:
          name: wheel-${{ matrix.os }}
          path: dist/*.whl

  # One wheel serves every Python from 3.11 on, so the tests run on what would be published.
  python:
    needs: wheel
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        versions: [oldest, newest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.versions == 'oldest' && '3.11' || '3.x' }}
      - uses: actions/download-artifact@v7
        with:
          name: wheel-${{ matrix.os }}
          path: dist
      - if: matrix.versions == 'oldest'
        run: pip install dist/*.whl --requirement tests/oldest.txt
      - if: matrix.versions == 'newest'
        run: pip install "$(echo dist/*.whl)[dev]"
      - run: pytest tests --ignore tests/test_rust.py
