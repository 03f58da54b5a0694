"""Reading a pipe more than once."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

from sketchkern.io.pieces import Piece
from sketchkern.runtime.errors import OutputError


class Replay:
    """Pieces that arrive once, kept in memory up to ``cache_bytes`` and on disk beyond that.

    A pass may stop early: the next one repeats what has arrived and then reads on.
    """

    def __init__(self, pieces: Iterator[Piece], cache_bytes: int) -> None:
        self._pieces = pieces
        self._room = cache_bytes
        self._kept: list[Piece | int] = []  # a piece, or its offset in the spool
        self._spool: IO[bytes] | None = None
        self._failure: BaseException | None = None

    @property
    def n_bytes(self) -> int:
        """The memory of the pieces that are not on disk."""
        return sum(piece.n_bytes for piece in self._kept if isinstance(piece, Piece))

    def _keep(self, piece: Piece) -> Piece | int:
        self._room -= piece.n_bytes
        if self._room >= 0 or not piece.facts.n_rows:
            return piece
        try:
            if self._spool is None:  # it has no name, so only this process can write to it
                self._spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._spool.close)
            offset = self._spool.seek(0, 2)
            content = memoryview(pickle.dumps(piece, pickle.HIGHEST_PROTOCOL))
            while content:
                content = content[self._spool.write(content) :]
        except OSError as error:
            raise OutputError(
                f"Cannot keep piped rows in a temporary file: {error.strerror}. "
                "Point TMPDIR at a larger disk, raise `memory`, or read from a file."
            ) from error
        return offset

    def __iter__(self) -> Iterator[Piece]:
        turn = 0
        while True:
            if turn < len(self._kept):
                piece = self._kept[turn]
                if isinstance(piece, int):
                    assert self._spool is not None
                    self._spool.seek(piece)
                    piece = pickle.load(self._spool)
            elif self._failure is not None:  # a dead generator would look like the end of the data
                raise self._failure
            else:
                try:
                    piece = next(self._pieces)
                    self._kept.append(self._keep(piece))
                except StopIteration:
                    return
                except BaseException as error:
                    self._failure = error
                    raise
            assert isinstance(piece, Piece)
            yield piece
            turn += 1
