"""A gzip file whose headers can be read without unpacking the data after them."""

import gzip
import os


class LazyGzipFile(gzip.GzipFile):
    """Puts off a seek until the next read, since astropy seeks past each HDU's data."""

    _wanted: int | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_SET:
            self._wanted = offset
            return offset
        self._catch_up()
        return super().seek(offset, whence)

    def tell(self) -> int:
        return self.seek(0, os.SEEK_CUR) if self._wanted is None else self._wanted

    def read(self, size: int | None = -1) -> bytes:
        self._catch_up()
        return super().read(size)

    def _catch_up(self) -> None:
        wanted, self._wanted = self._wanted, None
        if wanted is not None:
            super().seek(wanted)
