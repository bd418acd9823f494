"""Coverage-guided fuzzing of our parsers with atheris: python fuzz/run.py [NAME...] [--seconds N]

A target is a file fuzz/fuzz_NAME.py with `check(data: bytes)`, which raises on a finding, and
`seeds()`, which yields inputs to start from. The corpus and the inputs that fail are kept in
build/fuzz/NAME; `--replay FILE` runs one of them again. Each finding becomes an ordinary test.
"""

import argparse
import importlib
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
OUTPUT = FOLDER.parent / "build" / "fuzz"
TARGETS = sorted(path.stem.removeprefix("fuzz_") for path in FOLDER.glob("fuzz_*.py"))
LIMITS = ("-max_len=4096", "-timeout=10", "-rss_limit_mb=2048")


def fuzz_here(name: str, seconds: int) -> None:
    """Fuzz in this process, which libFuzzer then ends."""
    import atheris

    # Numba cannot compile instrumented functions, and the filter parses nothing.
    compiled = [
        ".".join(path.relative_to(FOLDER.parent).with_suffix("").parts)
        for path in (FOLDER.parent / "navigation_ekf").rglob("*.py")
        if "core.compiled" in path.read_text(encoding="utf-8")
    ]
    with atheris.instrument_imports(include=["navigation_ekf"], exclude=compiled):
        target = importlib.import_module(f"fuzz_{name}")
    corpus = OUTPUT / name / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(target.seeds()):
        (corpus / f"seed-{index}").write_bytes(seed)
        target.check(seed)  # so that imports on first use do not count against the time-out
    options = [f"-max_total_time={seconds}", f"-artifact_prefix={corpus.parent}/", *LIMITS]
    atheris.Setup([sys.argv[0], str(corpus), *options], target.check)
    atheris.Fuzz()


def fuzz(name: str, seconds: int) -> bool:
    """Fuzz in a child, print the outcome, and tell whether it is clean."""
    log = OUTPUT / name / "log.txt"
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("wb") as output:
        command = [sys.executable, __file__, name, "--seconds", str(seconds), "--child"]
        status = subprocess.run(command, stdout=output, stderr=subprocess.STDOUT).returncode
    lines = log.read_text(errors="replace").splitlines()
    if status:
        print(f"{name}: FAILED; all of the output is in {log}", *lines[-30:], sep="\n", flush=True)
    else:
        totals = next(line for line in reversed(lines) if "DONE" in line).split()
        print(f"{name}: no finding in {totals[0][1:]} inputs; {totals[3]} edges", flush=True)
    return status == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {' '.join(TARGETS)}")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="give one target this input")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if set(args.names) - set(TARGETS) or (args.replay and len(args.names) != 1):
        parser.error(f"the targets are {', '.join(TARGETS)}; --replay takes one")
    if args.seconds < 1:
        parser.error("--seconds must be at least 1")
    sys.path.insert(0, str(FOLDER.parent))
    if args.replay:
        importlib.import_module(f"fuzz_{args.names[0]}").check(args.replay.read_bytes())
        return 0
    if args.child:
        fuzz_here(args.names[0], args.seconds)
    outcomes = [fuzz(name, args.seconds) for name in args.names or TARGETS]
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
