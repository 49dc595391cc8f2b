"""The base of the data that a run folder keeps about a problem."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """Immutable, and the same after a trip through JSON, infinities and bytes included."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        ser_json_inf_nan="strings",
        ser_json_bytes="base64",
        val_json_bytes="base64",
    )
