#!/usr/bin/env bash
# Installs the wheel of `make wheel`, an sdist and a git URL of the last commit into clean environments
# and runs the README's example in each; then packages the crate and uses it from a separate program.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
cd "$scratch"
# The builds share their compiled dependencies. They also overwrite the crate's own library, whose
# file name has no hash, so it is removed lest the next build take it for up to date.
export CARGO_TARGET_DIR=$root/target
trap 'cd "$root"; rm -rf "$scratch"; cargo clean --quiet --release --package robpp' EXIT

"${PYTHON:-python3}" -m venv tools
tools/bin/pip install --quiet maturin
(cd "$root" && "$scratch/tools/bin/maturin" sdist --out "$scratch/dist")
awk '/^```python/ {on = 1; next} on && /^```/ {exit} on' "$root/README.md" > example.py
for source in dist/*.tar.gz "git+file://$root" "$(ls -t "$root"/dist/*manylinux*.whl | head -1)"; do
    "${PYTHON:-python3}" -m venv --clear clean
    clean/bin/pip install --quiet --no-compile "$source"
    clean/bin/python example.py | grep "rows used"
    echo "installed and ran: $source"
done

# The kernels are chosen at run time: Nehalem has no AVX, and Haswell no AVX-512.
if command -v qemu-x86_64 >/dev/null && [ "$(uname -m)" = x86_64 ]; then
    cat example.py "$root/tests/every_fit.py" > fits.py
    clean/bin/python fits.py > native.txt
    for processor in Nehalem Haswell; do
        # NumPy's AVX2 sort crashes in QEMU 7.2. This leaves the wheel's own kernels as they are.
        NPY_DISABLE_CPU_FEATURES=X86_V3 qemu-x86_64 -cpu "$processor" clean/bin/python fits.py > "$processor.txt"
        diff native.txt "$processor.txt"
        echo "the wheel gives the same output on a $processor"
    done
else
    echo "qemu-x86_64 is missing, so older processors were not tried"
fi

cargo new --quiet program
cp "$root/examples/estimators.rs" program/src/main.rs
echo "robpp = { path = \"$root\" }" >> program/Cargo.toml
cargo run --quiet --release --manifest-path program/Cargo.toml
cargo package --quiet --manifest-path "$root/Cargo.toml"
echo "the crate packages, and works through a path dependency"
