"""Coverage-guided fuzzing of the decoder and of the nodes behind it. It opens no socket.

pip install atheris
python -m benchmarks.fuzz_decoder -max_total_time=600
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris
import numpy as np
from msgspec.structs import replace

with atheris.instrument_imports(
    include=["protocol", "nodes", "sigmaloop.link", "sigmaloop.defender"]
):
    from protocol import wire
    from tests import hostile
    from tests.rings import at_step, memory_ring, play
    from tests.support import paper_scenario

SCENARIO = paper_scenario(steps=3, coding={"kind": "givens", "period": 1})


def one_input(frame):
    with contextlib.suppress(wire.WireError):
        wire.decode_packet(frame, 2)
    try:
        message = wire.decode(frame)
    except wire.WireError:
        return

    def with_its_contents(genuine):
        # No fuzzer finds a genuine tick, so what it made also goes inside a genuine envelope.
        fields = {name: getattr(message, name, None) for name in ("packets", "keying", "note")}
        return [frame, replace(genuine, **{k: v for k, v in fields.items() if v is not None})]

    trace = play(
        memory_ring(SCENARIO),
        at_step(("estimator", "actuator")[len(frame) % 2], 1, with_its_contents),
    )
    assert trace["epoch"].tolist() == [0, 1, 2] and np.isfinite(trace["xhat"]).all()


def main():
    seeds = [frame for frame in hostile.malformed_frames().values() if len(frame) < 4096]
    play(memory_ring(SCENARIO), lambda role, each: seeds.append(wire.encode(each)) or [each])
    with tempfile.TemporaryDirectory() as corpus:
        for index, frame in enumerate(seeds):
            Path(corpus, str(index)).write_bytes(frame)
        atheris.Setup([*sys.argv, corpus], one_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
