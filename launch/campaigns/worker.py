"""A local worker: it is sent chunks, and answers with their blocks."""

import sys

from launch.campaigns.chunk import Chunk
from launch.campaigns.computing import Finished, compute
from sigmaloop.base.child import serve


def _answer(chunk: Chunk) -> Finished:
    try:
        return compute(chunk)
    finally:
        sys.stdout.flush()  # what a plug-in printed, since a worker is ended by a kill


if __name__ == "__main__":
    serve(_answer)
