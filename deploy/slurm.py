"""Run a job file on workers that SLURM starts: `python deploy/slurm.py JOB.toml --interface ib0`.

A SLURM cluster's network is shared with its other users, so each run makes a TLS key of its own.
"""

import os
import shlex
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import click
import dask
import yaml
from dask_jobqueue import SLURMCluster
from distributed import Security

PROFILE = Path(__file__).resolve().parents[1] / "conf" / "cluster.yaml"
HTTP_ADDRESS = "127.0.0.1:0"


@click.command(context_settings={"show_default": True})
@click.argument("job", type=click.Path(exists=True, dir_okay=False))
@click.argument("run_options", nargs=-1)
@click.option("--hosts", default=4, type=click.IntRange(1), help="SLURM jobs to keep running, each one worker.")
@click.option("--cores", default=16, type=click.IntRange(1), help="Threads of each worker.")
@click.option("--memory", default="32GiB", help="Memory of each worker.")
@click.option("--walltime", default="04:00:00", help="Time limit of each worker.")
@click.option("--queue", help="SLURM partition.")
@click.option("--account", help="SLURM account.")
@click.option("--interface", default="lo", help="Network to listen on. Other hosts cannot reach the default.")
@click.option("--shared", default="midpath-slurm", type=Path, help="A folder that all hosts see, for logs and the key.")
def main(job: str, run_options: tuple[str, ...], hosts: int, shared: Path, **resources: Any) -> None:
    """Run JOB with workers from SLURM. RUN_OPTIONS, after --, go to `midpath run`."""
    shared = shared.resolve()
    shared.mkdir(parents=True, exist_ok=True)
    dask.config.update(dask.config.config, yaml.safe_load(PROFILE.read_text()))
    with tempfile.TemporaryDirectory(prefix="key-", dir=shared) as private:
        cert, key = new_certificate(Path(private))
        with start_cluster(cert, key, shared, resources) as cluster:
            cluster.adapt(minimum_jobs=hosts, maximum_jobs=hosts)  # Unlike `scale`, this replaces lost workers.
            status = drive([job, *run_options], cluster.scheduler_address, cert, key)
    sys.exit(status)


def new_certificate(folder: Path) -> tuple[str, str]:
    """The files of a self-signed certificate and its key."""
    made, cert, key = Security.temporary(), folder / "tls.crt", folder / "tls.key"
    cert.write_text(made.tls_client_cert)
    key.write_text(made.tls_client_key)
    return str(cert), str(key)


def start_cluster(cert: str, key: str, logs: Path, resources: dict[str, Any]) -> SLURMCluster:
    files = {f"tls_{role}_cert": cert for role in ["scheduler", "worker", "client"]}
    files |= {f"tls_{role}_key": key for role in ["scheduler", "worker", "client"]}
    return SLURMCluster(
        **resources,
        job_name="midpath",
        processes=1,  # The threads of one process share one graph.
        nanny=False,
        security=Security(require_encryption=True, tls_ca_file=cert, **files),
        scheduler_options={"dashboard": False, "dashboard_address": HTTP_ADDRESS},
        worker_extra_args=["--no-dashboard", "--dashboard-address", HTTP_ADDRESS],
        job_script_prologue=[f"export DASK_CONFIG={shlex.quote(str(PROFILE))}"],
        log_directory=str(logs),
    )


def drive(arguments: list[str], address: str, cert: str, key: str) -> int:
    """The exit status of `midpath run`. SIGTERM is passed on, so that it saves before the workers go."""
    environment = os.environ | {
        "MIDPATH_SCHEDULER": address,
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": cert,
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT": cert,
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY": key,
    }
    command = [sys.executable, "-m", "midpath", "run", *arguments, "--scheduler", address]
    # In a session of its own, the driver gets Ctrl-C once, from here, and is not interrupted again while it saves.
    driver = subprocess.Popen(command, env=environment, start_new_session=True)
    for number in [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]:
        signal.signal(number, lambda *_: driver.terminate())
    return driver.wait()


if __name__ == "__main__":
    main()
