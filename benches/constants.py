"""Which of the crate's named constants change a result.

``python benches/constants.py [part of a name] ...``

It builds a copy of the crate in which each number can be scaled at run time, so the product pays
nothing for that. Each is then halved and doubled alone, on the fits of ``constant_cases.py`` that
read it. Those that change none are listed. Each of them should bound a cost, guard against overflow
or serve a case that a test has; any other is to be deleted.
"""

import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

import numpy as np
from common import Floats, print_table

ROOT = Path(__file__).parents[1]
COPY = ROOT / "build" / "constants"
#: What these hold changes no statistic.
PLUMBING = "math", "python", "store", "file", "control.rs", "memory.rs", "parallel.rs", "message.rs"
CONSTANT = re.compile(r"const ([A-Z][A-Z_0-9]+): (f64|usize) = ([^;]+);")
#: A smaller change of a result, relative to its largest entry, is none.
LEAST_CHANGE = 1e-3
MOST_SECONDS = 20

RUNTIME = """
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
static READ: [AtomicBool; 1024] = [const { AtomicBool::new(false) }; 1024];
static CHOSEN: AtomicUsize = AtomicUsize::new(usize::MAX);
static FACTOR: AtomicU64 = AtomicU64::new(0);
#[inline(always)]
pub fn factor(index: usize) -> f64 {
    if !READ[index].load(Relaxed) { READ[index].store(true, Relaxed); }
    if CHOSEN.load(Relaxed) == index { f64::from_bits(FACTOR.load(Relaxed)) } else { 1.0 }
}
/// Scales one constant from now on, and returns those that have been read.
#[pyo3::pyfunction]
pub fn vary(index: usize, factor: f64) -> Vec<usize> {
    CHOSEN.store(index, Relaxed);
    FACTOR.store(factor.to_bits(), Relaxed);
    (0..1024).filter(|&i| READ[i].swap(false, Relaxed)).collect()
}
"""

T = TypeVar("T")


def variable_names(code: dict[Path, str]) -> set[str]:
    """Those of the constants that the compiler need not know."""
    everything = "\n".join(code.values())
    plumbing = "\n".join(text for path, text in code.items() if path.parts[0] in PLUMBING)
    names = {found[1] for found in CONSTANT.finditer(everything)}
    names -= set(re.findall(r"const (\w+):", plumbing + CONSTANT.sub("", everything)))
    # In the length of an array, in a type, or in a message.
    names -= set(re.findall(r"(?:; |<|(?<!::)\{)(?:\w+ \* )?([A-Z_]+)(?: \+ 1)?[\]>}]", everything))
    while True:
        fixed = re.findall(r"const (\w+): [^=]+= ([^;]+);", everything)
        needed = {
            n for name, value in fixed if name not in names for n in re.findall(r"\w+", value)
        }
        if not needed & names:
            return names
        names -= needed


def build() -> list[str]:
    """Installs the copy, and returns each constant's file and name."""
    for name in "src", "python", "benches/kernels", "docs":
        shutil.copytree(ROOT / name, COPY / name, dirs_exist_ok=True)
    for name in [
        "Cargo.toml",
        "Cargo.lock",
        "pyproject.toml",
        "README.md",
        "LICENSE",
        "THIRD-PARTY-NOTICES",
    ]:
        shutil.copy(ROOT / name, COPY)
    manifest = (COPY / "Cargo.toml").read_text()
    (COPY / "Cargo.toml").write_text(re.sub(r"\[\[\w+\]\]\n.*\n.*\n", "", manifest))
    code = {
        path.relative_to(ROOT / "src"): re.sub(r"(?m)^\s*//.*", "", path.read_text())
        for path in sorted((ROOT / "src").rglob("*.rs"))
    }
    code = {path: text.split("#[cfg(test)]\nmod tests")[0] for path, text in code.items()}
    names, labels = variable_names(code), list[str]()
    uses = re.compile(rf"\buse [^;\"]+;|\"(?:\\.|[^\"\\])*\"|(?<!fn )\b({'|'.join(names)})\b", re.S)
    for path, text in code.items():
        for found in CONSTANT.finditer(text):
            if (name := found[1]) in names:
                kind, value = found[2], found[3]
                scaled = f"value as f64 * crate::varied::factor({len(labels)})"
                scaled = f"({scaled}).ceil() as usize" if kind == "usize" else scaled
                body = f"fn {name}() -> {kind} {{ let value: {kind} = {value}; {scaled} }}"
                text = text.replace(found[0], body)
                labels.append(f"{path}: {name}")
        text = uses.sub(lambda use: f"{use[1]}()" if use[1] else use[0], text)
        if path == Path("lib.rs"):
            text = f"#![allow(warnings)]\n{text}\nmod varied {{{RUNTIME}}}"
        export = "#[pymodule_export] use crate::varied::vary;"
        text = text.replace("mod _core {", f"mod _core {{ {export}")
        (COPY / "src" / path).write_text(text)
    options = ["--quiet", "--no-deps", "--upgrade", "--target", str(COPY / "installed")]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, str(COPY)], check=True)
    return labels


def in_a_child(work: Callable[[], T]) -> T | None:
    """None if it fails or hangs, as it may with a constant that makes no sense."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            signal.alarm(MOST_SECONDS)
            os.close(2)
            with open(writing, "wb") as pipe:
                pickle.dump(work(), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        found = pipe.read()
    os.waitpid(child, 0)
    return pickle.loads(found) if found else None


def differ(found: list[Floats], usual: list[Floats]) -> bool:
    def is_near(a: Floats, b: Floats) -> bool:
        size = np.abs(b[np.isfinite(b)]).max(initial=0)
        return a.shape == b.shape and np.allclose(a, b, 0, LEAST_CHANGE * size, equal_nan=True)

    return not all(map(is_near, found, usual))


def idle_readers(index: int) -> int | None:
    """How many fits read the constant, if it changes none of them."""
    readers = [(CASES[at], usual) for at, (usual, read) in enumerate(USUAL) if index in read]

    def changes_nothing() -> bool:
        for case, usual in readers:
            for factor in 0.5, 2:
                signal.alarm(MOST_SECONDS)
                vary(index, factor)
                if differ(case(), usual):
                    return False
        return True

    return len(readers) if in_a_child(changes_nothing) else None


def idle(labels: list[str]) -> Iterator[tuple[str, int]]:
    chosen = [i for i, label in enumerate(labels) if any(p in label for p in sys.argv[1:] or [""])]
    with ProcessPoolExecutor() as pool:
        for index, readers in zip(chosen, pool.map(idle_readers, chosen), strict=True):
            if readers is not None:
                yield labels[index], readers


if __name__ == "__main__":
    LABELS = build()
    sys.path.insert(0, str(COPY / "installed"))
    os.environ["RAYON_NUM_THREADS"] = "1"
    from constant_cases import cases

    from robpp._core import vary

    CASES = list(cases())
    vary(len(LABELS), 1)
    USUAL = [in_a_child(lambda case=case: (case(), set(vary(len(LABELS), 1)))) for case in CASES]
    title = f"Of {len(LABELS)} constants, those that change none of {len(CASES)} fits"
    print_table(title, ["constant", "fits that read it"], idle(LABELS))
