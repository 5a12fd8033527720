# cython: language_level=3
"""What another library might write."""

from wavecore cimport *

VERSION = WAVECORE_API_VERSION
OK, BAD_ARGUMENT, BUSY, NOT_FINITE, STALLED = (
    WAVECORE_OK, WAVECORE_BAD_ARGUMENT, WAVECORE_BUSY, WAVECORE_NOT_FINITE, WAVECORE_STALLED
)


cdef class Stepping:
    cdef wavecore_simulation* handle

    def __cinit__(self, simulation):
        self.handle = wavecore_open_simulation(simulation)

    def __dealloc__(self):
        with nogil:
            wavecore_close_simulation(self.handle)

    def step(self, Py_ssize_t n):
        with nogil:
            status = wavecore_step(self.handle, n)
        return status

    def advance(self, double t):
        with nogil:
            status = wavecore_advance(self.handle, t)
        return status

    def step_with_gil(self, Py_ssize_t n):
        return wavecore_step(self.handle, n)

    def advance_with_gil(self, double t):
        return wavecore_advance(self.handle, t)

    def field(self, Py_ssize_t index):
        with nogil:
            row = wavecore_state(self.handle, index)
        return [row[i] for i in range(wavecore_nodes(self.handle))] if row else None

    def facts(self):
        return wavecore_time(self.handle), wavecore_offset(self.handle), wavecore_fields(self.handle)

    def shape(self):
        return wavecore_shape(self.handle)

    def failure_y(self):
        return wavecore_last_failure_y(self.handle)

    def failure(self):
        return wavecore_last_failure(self.handle)


def convolve_in_place(convolution, size_t address, Py_ssize_t n):
    handle = wavecore_open_convolution(convolution)
    with nogil:
        status = wavecore_convolve(handle, <double*>address, <double*>address, n)
        wavecore_close_convolution(handle)
    return status
