"""Which nodes may work: those that have made a stored call again, and agreed with it."""

from collections.abc import Callable, Mapping, Sequence

from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.actors.members import Member
from client_ray.cluster.actors.tasks import Repeat, Task
from client_ray.errors import InputError
from client_ray.hosts.repetition import Finding, StoredCall


class Admission:
    def __init__(self, stored_calls: Callable[[], Sequence[StoredCall]], halt: Halt) -> None:
        self.nodes: set[str] = set()
        self._stored_calls, self._halt = stored_calls, halt

    def begin(self, idle: Sequence[Member], loaded: Sequence[Member]) -> None:
        """Until a call has worked there is nothing to agree with, and one node works alone."""
        has_worker = any(member.node_id in self.nodes for member in loaded)
        if idle and not has_worker and not self._stored_calls():
            self.nodes = {idle[0].node_id}

    def repeats(
        self, idle: Sequence[Member], running: Mapping[Member, Task]
    ) -> list[tuple[Member, Task]]:
        """One for each node that could work but is not admitted."""
        known = self.nodes | {m.node_id for m, task in running.items() if isinstance(task, Repeat)}
        newcomers = {member.node_id: member for member in idle if member.node_id not in known}
        if not (newcomers and (stored := self._stored_calls())):
            return []
        return [(member, Repeat(stored, is_for_node=True)) for member in newcomers.values()]

    def judge(self, member: Member, task: Repeat, finding: Finding) -> None:
        task.finding = finding
        if not task.is_for_node:
            self.nodes = set()  # One that was let in with nothing to agree with must now do so.
        if finding.difference is None:
            self.nodes.add(member.node_id)
        elif task.is_for_node:
            self._halt.set(
                InputError(
                    f"A node does not give what the run has stored. {finding.difference}.\n"
                    "Give every node the same code and data, and go on with --resume. None of "
                    "this node's calls is stored."
                )
            )
