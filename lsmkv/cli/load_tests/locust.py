"""`lsmkv locust` and `lsmkv locust-worker`. Every check comes before locust is imported."""

import dataclasses
import re
import socket
import sys
from typing import Annotated, Any

import typer

from lsmkv.cli.load_tests import verdicts
from lsmkv.cli.load_tests import workload_options as shared
from lsmkv.cli.policies import load_policy
from lsmkv.cli.store_options import PolicyOption
from lsmkv.cli.terminal import JsonOption, complain, print_json

_LOOPBACK = "127.0.0.1"
_DURATION = re.compile(r"(?:(\d+)h)?(?:(\d+)m)?(?:(\d+(?:\.\d+)?)s?)?")


def locust(
    source: shared.WorkloadArgument,
    properties: shared.PropertyOption = None,
    users: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="The total number of simulated users.",
            show_default="threadcount, or one per worker",
        ),
    ] = None,
    workers: Annotated[
        int,
        typer.Option(
            min=0,
            max=1024,
            metavar="N",
            help="The number of worker processes, each with its own store. With 0, one process "
            "does everything.",
        ),
    ] = 0,
    run_time: Annotated[
        str | None, typer.Option(metavar="T", help="A time limit, such as 30s or 1h20m.")
    ] = None,
    requirements: verdicts.RequireOption = None,
    web: Annotated[
        bool, typer.Option("--web", help="Start and stop tests from locust's web page.")
    ] = False,
    web_host: Annotated[
        str, typer.Option(metavar="HOST", help="The address on which the web page listens.")
    ] = _LOOPBACK,
    web_port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, metavar="PORT", help="The web page's port. 0 takes a free one."
        ),
    ] = 8089,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="[HOST:]PORT",
            help="Start no workers, and wait at this address for `lsmkv locust-worker`.",
        ),
    ] = None,
    store: Annotated[str, typer.Option(metavar="NAME", help=shared.STORE_HELP)] = "lsmkv",
    db: shared.DbOption = None,
    policy: PolicyOption = None,
    seed: shared.SeedOption = 0,
    memtable_bytes: shared.MemtableOption = None,
    max_files: shared.MaxFilesOption = None,
    read_mode: shared.ReadModeOption = shared.ReadMode.MMAP,
    bloom_bits: shared.BloomBitsOption = 10,
    sync: shared.SyncOption = False,
    yes: shared.YesOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a YCSB workload through locust, in one process or in many."""
    from lsmkv.cli.load_tests.plan import make_plans
    from lsmkv.cli.load_tests.ycsb_guard import check_folders
    from lsmkv.cli.load_tests.ycsb_tables import print_report
    from workloads import Trace

    if isinstance(workload := shared.read_source(source, properties), Trace):
        raise ValueError(f"{source} is a trace of operations; replay it with `lsmkv ycsb`")
    # On the page a test goes on until it is stopped, unless -p sets a count.
    if web and not any(text.lower().startswith("operationcount") for text in properties or []):
        workload = dataclasses.replace(workload, operationcount=0)
    if run_time is not None:
        workload = dataclasses.replace(workload, maxexecutiontime=_seconds(run_time))
    if web:
        _require_free(web_host, web_port, "--web-port")
    else:
        workload.require_an_end()
    users = users or max(workload.threadcount, workers)
    if users < workers:
        raise ValueError(f"each worker needs a user: give --users {workers} or more")
    address = _address(listen) if listen else (_LOOPBACK, 0)
    if listen:
        if not workers or db:
            raise ValueError("--listen needs --workers N; give --db to each `lsmkv locust-worker`")
        _require_free(*address, "--listen")
    stores = max(workers, 1)
    (plan,) = make_plans(
        source,
        workload,
        seed,
        [store],
        policy,
        requirements or [],
        shrink=True,
        shares=stores,
        memtable_bytes=memtable_bytes,
        max_files=max_files,
        read_mode=read_mode.value,
        bloom_bits=bloom_bits,
        sync=sync,
    )
    if db:
        check_folders(
            [db / f"worker-{n}" for n in range(stores)] if stores > 1 else [db], plan, yes
        )

    from lsmkv.cli.load_tests import locust_roles as roles

    def show(phases: dict[str, Any], counted: dict[str, int]) -> None:
        document = plan.report(phases["run"]["stores"][0].get("policy"), phases)
        (print_json if as_json else print_report)(document | {"locust": counted})
        sys.stdout.flush()
        if run_time and document["operations"] == workload.operationcount:
            complain("note", "operationcount ended the run; -p operationcount=0 lifts that limit")
        reports.append(document)

    reports: list[dict[str, Any]] = []
    user = roles.YcsbUser
    user.workload, user.seed, user.folder, user.policy = workload, seed, db, plan.policy
    user.other = plan.other
    user.options = plan.options | {"policy": plan.policy.spec if plan.policy else None}
    if plan.other:
        user.options["store"] = plan.name
    given = {"db": db, "policy": policy, "store": store}
    passed_on = ["--yes", *(f"--{option}={value}" for option, value in given.items() if value)]
    code = roles.lead(
        show,
        users=users,
        workers=workers,
        address=address,
        worker_arguments=None if listen else passed_on,
        page=(web_host, web_port) if web else None,
    )
    verdicts.exit_if_any(verdicts.failure_errors(reports) + verdicts.requirement_errors(reports))
    raise typer.Exit(code)


def locust_worker(
    master: Annotated[
        str,
        typer.Argument(metavar="[HOST:]PORT", help="The address that the master has as --listen."),
    ],
    db: shared.DbOption = None,
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="SPEC",
            help="The master's --policy, needed only if it is file.py:Class.",
            show_default="the master's policy",
        ),
    ] = None,
    store: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The master's --store, needed only if it is file.py:Class.",
            show_default="the master's store",
        ),
    ] = None,
    yes: shared.YesOption = False,
) -> None:
    """Run one worker for `lsmkv locust --listen`, which sends it the workload."""
    from lsmkv.cli.load_tests.ycsb_guard import confirm_writes
    from lsmkv.lab.other_stores import choose_store

    address = _address(master)
    chosen = load_policy(policy) if policy else None
    other = choose_store(store or "lsmkv")
    if other and policy:
        raise ValueError("--policy applies only to --store lsmkv")
    if db and not yes:  # which share it gets, and on which store, is not known yet
        confirm_writes([db, *sorted(db.glob("worker-*"))], chosen, any_files=True)

    from lsmkv.cli.load_tests import locust_roles as roles

    roles.YcsbUser.folder, roles.YcsbUser.policy, roles.YcsbUser.other = db, chosen, other
    roles.work(address)


def _require_free(host: str, port: int, option: str) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise OSError(f"cannot listen on {host}:{port}; choose another {option}: {error}") from None


def _seconds(text: str) -> float:
    match = _DURATION.fullmatch(text.strip().lower())
    hours, minutes, seconds = map(float, match.groups("0")) if match else (0, 0, 0)
    if not (total := hours * 3600 + minutes * 60 + seconds):
        raise ValueError(f"--run-time must be a time such as 30, 30s, 5m or 1h20m, not {text!r}")
    return total


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f"expected PORT or HOST:PORT, such as 5557 or 10.0.0.1:5557, not {text!r}")
    return host or _LOOPBACK, int(port)
