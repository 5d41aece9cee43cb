"""What the tasks on a crystal or film share."""

from typing import Literal

from spinkkr._job.geometry import HostOutline
from spinkkr._tasks.step import Outlook, Step
from spinkkr.core.errors import InputError


class HostStep(Step):
    """Such a step works on the electrons of a crystal or film, and turns no spin."""

    energy: Literal["abinitio"] = "abinitio"

    def check(self, outlook: Outlook) -> None:
        if outlook.host is None:
            cause = f"{self.task} works on the electrons of a crystal or film, with no cluster in it"
            raise InputError("task", cause, "Run it in a job with [bulk] and without [cluster]")
        self.check_on(outlook.host)

    def check_on(self, host: HostOutline) -> None:
        """Refuse what does not suit this host."""
