from types import SimpleNamespace

from client_ray.cluster.messages import Ending, Progress, Transcript
from client_ray.cluster.submit import launch


def test_a_wait_in_which_nothing_changes_is_still_shown(tmp_path):
    transcript, polls, shown = Transcript(), iter([None] * 4 + [Ending(kind="finished")]), []
    job = SimpleNamespace(
        transcript=transcript, poll=lambda: setattr(transcript, "ending", next(polls))
    )
    launch._wait(job, tmp_path, SimpleNamespace(show=shown.append), stop=False)
    assert shown == [Progress()] * 5
