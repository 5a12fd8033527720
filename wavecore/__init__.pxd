# The C interface, for `from wavecore cimport ...`. wavecore.h describes each function.

cdef extern from "wavecore.h" nogil:
    enum: WAVECORE_API_VERSION

    ctypedef enum wavecore_status:
        WAVECORE_OK
        WAVECORE_BAD_ARGUMENT
        WAVECORE_BUSY
        WAVECORE_NOT_FINITE
        WAVECORE_STALLED
        WAVECORE_NO_MEMORY
        WAVECORE_FAILED

    ctypedef struct wavecore_failure:
        double t
        double x
        Py_ssize_t field

    ctypedef struct wavecore_size:
        Py_ssize_t ny
        Py_ssize_t nx

    ctypedef struct wavecore_simulation
    ctypedef struct wavecore_convolution

    void wavecore_close_simulation(wavecore_simulation* simulation)
    wavecore_status wavecore_step(wavecore_simulation* simulation, Py_ssize_t n)
    wavecore_status wavecore_advance(wavecore_simulation* simulation, double t)
    double wavecore_time(const wavecore_simulation* simulation)
    double wavecore_offset(const wavecore_simulation* simulation)
    Py_ssize_t wavecore_fields(const wavecore_simulation* simulation)
    Py_ssize_t wavecore_nodes(const wavecore_simulation* simulation)
    wavecore_size wavecore_shape(const wavecore_simulation* simulation)
    const double* wavecore_state(const wavecore_simulation* simulation, Py_ssize_t field)
    wavecore_failure wavecore_last_failure(const wavecore_simulation* simulation)
    double wavecore_last_failure_y(const wavecore_simulation* simulation)

    void wavecore_close_convolution(wavecore_convolution* convolution)
    wavecore_status wavecore_convolve(
        const wavecore_convolution* convolution, const double* u, double* out, Py_ssize_t n
    )

# These need the GIL.
cdef extern from "wavecore.h":
    wavecore_simulation* wavecore_open_simulation(object simulation) except NULL
    wavecore_convolution* wavecore_open_convolution(object convolution) except NULL
