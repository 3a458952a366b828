#!/bin/sh
# Builds a copy of the compiled modules with AddressSanitizer, and runs the fuzz, damage and thread
# tests on it. It needs gcc's libasan. Usage: tests/safety/asan.sh [python with the dev extra]
set -eu
python=$(realpath -s "$(command -v "${1:-.venv/bin/python}")")
cd "$(dirname "$0")/../.."
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -R compaction lsmkv workloads tests pyproject.toml setup.py README.md "$copy"
cd "$copy"
rm -f lsmkv/_engine/*.so lsmkv/_engine/*/*.so
CFLAGS="-fsanitize=address -fno-omit-frame-pointer" LDFLAGS=-fsanitize=address \
    "$python" setup.py --quiet build_ext --inplace
# A failed build falls back to plain Python, which would test nothing.
grep -q __asan_report lsmkv/_engine/table/frames.*.so

# Python's own allocator would hide overruns of small objects. A large allocation is an error.
export PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0:max_allocation_size_mb=64
export LSMKV_FUZZ_EXAMPLES="${LSMKV_FUZZ_EXAMPLES:-1000}"
cd tests/safety
LD_PRELOAD=$(gcc -print-file-name=libasan.so) PYTHONPATH="$copy" "$python" -m pytest \
    --capture=sys --timeout=0 test_fuzz.py test_damage.py test_threads.py test_equivalence.py
