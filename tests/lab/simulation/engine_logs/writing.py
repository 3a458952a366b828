"""Writes logs in each engine's format."""

import json
from datetime import datetime, timedelta

from lsmkv.lab.simulation.engine_logs.reading import read_log

START = datetime(2024, 3, 1)
TABLE_ID = "0123456789abcdef" * 2


def stamped(messages, second=0):
    """As RocksDB and LevelDB write them, one line per second."""
    return "".join(
        f"{START + timedelta(seconds=number):%Y/%m/%d-%H:%M:%S.%f} 7f3a {message}\n"
        for number, message in enumerate(messages, second)
    )


def event(job, name, family=None, **fields):
    named = {} if family is None else {"cf_name": "NAME"}
    record = {"time_micros": 1, **named, "job": job, "event": name, **fields}
    return "EVENT_LOG_v1 " + json.dumps(record).replace("NAME", family or "")  # Never escaped.


def created(job, number, size, family="default"):
    properties = {"data_size": 7, "num_entries": 3}
    fields = {"file_number": number, "file_size": size, "table_properties": properties}
    return event(job, "table_file_creation", family, **fields)


def plain(family, message):
    return f"[db/some_job.cc:12] [{family}] {message}"


def flush(job, size, levels, family="default", number=None):
    number = number or 100 + job
    return [
        event(job, "flush_started", total_data_size=9 * size),
        plain(family, f"[JOB {job}] Level-0 flush table #{number}: started"),
        created(job, number, size, family),
        plain(family, f"[JOB {job}] Level-0 flush table #{number}: {size} bytes OK"),
        event(job, "flush_finished", lsm_state=levels),
    ]


def compaction(job, read, sizes, levels, family="default", status="OK"):
    lines = [
        plain(family, f"[JOB {job}] Compacting 2@0 files to L1, score 1.00"),
        event(job, "compaction_started", files_L0=[7, 8], files_L1=[], input_data_size=read),
    ]
    for number, size in enumerate(sizes, 100 * job):
        lines += [
            plain(family, f"[JOB {job}] Generated table #{number}: 3 keys, {size} bytes"),
            created(job, number, size, family),
        ]
    files = " ".join(map(str, levels))
    totals = {"total_output_size": sum(sizes), "num_input_records": 10, "num_output_records": 6}
    return [
        *lines,
        plain(family, f"compacted to: files[{files}] max score 0, write-amplify(1.0) {status}, r"),
        event(job, "compaction_finished", **totals, lsm_state=levels),
    ]


# Flushes of 100, 300, 200 and 50 bytes, and a compaction that writes 320.
ROCKSDB = [
    "RocksDB version: 8.0.0",
    *flush(2, 100, [1, 0]),
    *flush(3, 300, [2, 0]),
    *compaction(4, 400, [200, 120], [0, 2]),
    *flush(5, 200, [1, 2]),
    *flush(6, 50, [2, 2]),
]


def cassandra(messages):
    return "".join(
        f"DEBUG [Worker:1] {START + timedelta(seconds=number):%Y-%m-%d %H:%M:%S},000 "
        f"Some.java:1 - {message}\n"
        for number, message in enumerate(messages)
    )


def sstable(number, table="shop/orders", table_id=TABLE_ID):
    return f"/data/{table}-{table_id}/nb-{number}-big"


def completed(path, size):
    return f"Completed flushing {path}-Data.db ({size}) for commitlog position P(position=1)"


def compacted(inputs, outputs, sizes, level=0):
    paths = "".join(f"{path}," for path in outputs)
    return f"Compacted (a-1) {inputs} sstables to [{paths}] to level={level}.  {sizes} (~9% of it)"


def read(folder, *texts):
    paths = [folder / f"part{number}" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_log(paths)


def totals(log):
    return {name: (list(f.lengths), f.compaction_bytes) for name, f in log.families.items()}
