"""A local worker: pickled chunks in on standard input, their blocks out on standard output.

Both pipes lead to its parent alone. Standard input closes when the parent dies, however it dies.
"""

import os
import pickle
import queue
import sys
import threading
from multiprocessing.connection import Connection


def main() -> None:
    answers = Connection(os.dup(1), readable=False)
    questions = Connection(os.dup(0), writable=False)
    os.dup2(2, 1)  # a plug-in's `print` must not be taken for an answer
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(questions, waiting), daemon=True).start()

    # Imported only now, so that a parent that dies meanwhile is noticed at once.
    from launch.campaigns.computing import compute
    from sigmaloop.base.errors import RunError

    while True:
        try:
            answer: object = compute(pickle.loads(waiting.get()))
        except RunError as error:
            answer = error
        sys.stdout.flush()
        try:
            answers.send(answer)
        except OSError:
            os._exit(0)


def _listen(questions: Connection, waiting: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            waiting.put(questions.recv_bytes())
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
