"""The one reason for which a run ends early, shared by the Driver's threads."""


class Halt:
    def __init__(self) -> None:
        self.error: Exception | None = None

    def set(self, error: Exception) -> None:
        """Keep the first reason: later ones tend to be its consequences."""
        self.error = self.error or error

    def check(self) -> None:
        if self.error is not None:
            raise self.error
