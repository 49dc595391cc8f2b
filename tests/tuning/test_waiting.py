from types import SimpleNamespace

from client_ray.cluster.messages import Progress
from client_ray.tuning import launch


def test_a_silent_sweep_says_once_a_minute_what_it_waits_for(monkeypatch):
    clock, said = SimpleNamespace(now=0), []
    transcript = SimpleNamespace(progress=Progress(), records=[], ending=None)

    def poll():
        clock.now += 1
        transcript.ending = "done" if clock.now > 200 else None

    monkeypatch.setattr(launch, "time", SimpleNamespace(monotonic=lambda: clock.now), raising=False)
    job, watcher = (
        SimpleNamespace(transcript=transcript, poll=poll),
        SimpleNamespace(say=said.append),
    )
    launch._wait(job, None, watcher)
    assert len(said) == 3 and all("Waiting for a trial" in line for line in said)
