#!/usr/bin/env bash
# Installs a wheel, an sdist and a git URL of the last commit into clean environments and runs the
# README's example in each; then packages the crate and uses it from a separate program.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
# The builds share their compiled dependencies, and nothing else.
export CARGO_TARGET_DIR=$root/target

"${PYTHON:-python3}" -m venv tools
tools/bin/pip install --quiet maturin
(cd "$root" && "$scratch/tools/bin/maturin" sdist --out "$scratch/dist")
tools/bin/pip wheel --quiet --no-deps --wheel-dir dist "$root"
awk '/^```python/ {on = 1; next} on && /^```/ {exit} on' "$root/README.md" > example.py
for source in dist/*.whl dist/*.tar.gz "git+file://$root"; do
    "${PYTHON:-python3}" -m venv --clear clean
    clean/bin/pip install --quiet --no-compile "$source"
    clean/bin/python example.py | grep "rows used"
    echo "installed and ran: $source"
done

cargo new --quiet program
cp "$root/examples/estimators.rs" program/src/main.rs
echo "robpp = { path = \"$root\" }" >> program/Cargo.toml
cargo run --quiet --release --manifest-path program/Cargo.toml
cargo package --quiet --manifest-path "$root/Cargo.toml"
echo "the crate packages, and works through a path dependency"
