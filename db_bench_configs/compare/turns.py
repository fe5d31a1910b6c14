"""Runs processes by short turns, so that a machine whose speed drifts slows them alike.

Only one runs at a time; the others are stopped by a signal. Each has a clock of its own, which
runs only during its turns.
"""

import ctypes
import os
import select
import signal
import subprocess
import time
import tty
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Job:
    command: list[str]
    environment: dict[str, str]
    # Gets the command, and then its output as it comes.
    log: Path


@dataclass
class Outcome:
    # Each line of output, after the time on the process's clock at which it came.
    lines: list[tuple[float, str]] = field(default_factory=list)
    # Negative for a signal.
    status: int = 0
    peak_rss_bytes: int = 0

    @property
    def text(self) -> str:
        return "".join(f"{line}\n" for _, line in self.lines)


def machine_time() -> float:
    """In seconds, less the mean time that a hypervisor has taken from our processors."""
    ours = {f"cpu{number}" for number in os.sched_getaffinity(0)}
    rows = map(str.split, Path("/proc/stat").read_text().splitlines())
    stolen = sum(int(row[8]) for row in rows if row[0] in ours)
    return time.monotonic() - stolen / os.sysconf("SC_CLK_TCK") / len(ours)


def prepare_child() -> None:
    """Gives it a group to signal, and has the kernel end it if we are killed."""
    set_parent_death_signal = 1
    os.setpgrp()
    ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)


class Process:
    def __init__(self, job: Job, cleanup: ExitStack) -> None:
        self.outcome = Outcome()
        self.clock = 0.0
        self.partial_line = b""
        self.log = cleanup.enter_context(job.log.open("wb", buffering=0))
        self.log.write(os.fsencode(" ".join(job.command) + "\n"))
        # Into a pipe, a program would hold its lines back.
        self.terminal, theirs = os.openpty()
        cleanup.callback(os.close, self.terminal)
        try:
            tty.setraw(theirs)
            self.child = subprocess.Popen(
                job.command,
                stdin=subprocess.DEVNULL,
                stdout=theirs,
                stderr=theirs,
                env=job.environment,
                preexec_fn=prepare_child,
            )
        finally:
            os.close(theirs)
        cleanup.callback(self.end)
        os.killpg(self.child.pid, signal.SIGSTOP)

    def end(self) -> None:
        if self.child.returncode is None:
            os.killpg(self.child.pid, signal.SIGKILL)
            self.child.wait()

    def take_turn(self, seconds: float | None) -> bool:
        """Runs for that long, or to its end. False once it has ended."""
        start = machine_time()
        end = None if seconds is None else time.monotonic() + seconds
        os.killpg(self.child.pid, signal.SIGCONT)
        while True:
            left = None if end is None else end - time.monotonic()
            if left is not None and left <= 0:
                os.killpg(self.child.pid, signal.SIGSTOP)
                self.clock += machine_time() - start
                return True
            ready, _, _ = select.select([self.terminal], [], [], left)
            if ready and not self.read(self.clock + machine_time() - start):
                _, status, usage = os.wait4(self.child.pid, 0)
                self.child.returncode = self.outcome.status = os.waitstatus_to_exitcode(status)
                self.outcome.peak_rss_bytes = usage.ru_maxrss * 1024
                return False

    def read(self, now: float) -> bool:
        """False at the end of the output."""
        try:
            data = os.read(self.terminal, 1 << 16)
        except OSError:  # How a terminal says that its other end is closed.
            data = b""
        self.log.write(data)
        *lines, self.partial_line = (self.partial_line + data).split(b"\n")
        if not data and self.partial_line:
            lines.append(self.partial_line)
        self.outcome.lines += [(now, line.decode(errors="replace")) for line in lines]
        return bool(data)


def run_by_turns(jobs: list[Job], turn_seconds: float | None) -> list[Outcome]:
    """Without `turn_seconds`, each process ends before the next starts."""
    if turn_seconds is None and len(jobs) > 1:
        return [outcome for job in jobs for outcome in run_by_turns([job], None)]
    with ExitStack() as cleanup:
        processes = running = [Process(job, cleanup) for job in jobs]
        while running:
            running = [process for process in running if process.take_turn(turn_seconds)]
        return [process.outcome for process in processes]
