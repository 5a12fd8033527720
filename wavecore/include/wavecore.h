/* Step a wavecore simulation, read its state and apply a convolution, from C, C++ or Cython.
 *
 * There is nothing to link. Opening a handle needs the GIL; nothing else does.
 */
#ifndef WAVECORE_H
#define WAVECORE_H

#include <Python.h>

/* A later version only appends to wavecore_api, so a module built now keeps working. */
#define WAVECORE_API_VERSION 2

typedef enum wavecore_status {
  WAVECORE_OK = 0,
  WAVECORE_BAD_ARGUMENT = 1,
  WAVECORE_BUSY = 2,       /* another thread is inside this simulation */
  WAVECORE_NOT_FINITE = 3, /* a blow-up, or a convolution's input is not finite */
  WAVECORE_STALLED = 4,    /* no step is short enough to meet rtol */
  WAVECORE_NO_MEMORY = 5,
  WAVECORE_FAILED = 6
} wavecore_status;

typedef struct wavecore_failure {
  double t, x;
  Py_ssize_t field; /* -1 if it was the expression inside a gamma delay */
} wavecore_failure;

/* Node (x, y) of a map is at index y * nx + x. On any other grid, ny is 1. */
typedef struct wavecore_size {
  Py_ssize_t ny, nx;
} wavecore_size;

/* Handles. Only the open functions make them. */
typedef struct wavecore_simulation {
  const struct wavecore_api* api;
} wavecore_simulation;
typedef struct wavecore_convolution {
  const struct wavecore_api* api;
} wavecore_convolution;

typedef struct wavecore_api {
  int version;
  wavecore_simulation* (*open_simulation)(PyObject*);
  void (*close_simulation)(wavecore_simulation*);
  wavecore_status (*step)(wavecore_simulation*, Py_ssize_t);
  wavecore_status (*advance)(wavecore_simulation*, double);
  double (*time)(const wavecore_simulation*);
  double (*offset)(const wavecore_simulation*);
  Py_ssize_t (*fields)(const wavecore_simulation*);
  Py_ssize_t (*nodes)(const wavecore_simulation*);
  const double* (*state)(const wavecore_simulation*, Py_ssize_t);
  wavecore_failure (*last_failure)(const wavecore_simulation*);
  wavecore_convolution* (*open_convolution)(PyObject*);
  void (*close_convolution)(wavecore_convolution*);
  wavecore_status (*convolve)(const wavecore_convolution*, const double*, double*, Py_ssize_t);
  /* Version 2. */
  wavecore_size (*shape)(const wavecore_simulation*);
  double (*last_failure_y)(const wavecore_simulation*);
} wavecore_api;

static inline const wavecore_api* wavecore_import_api(void) {
  const wavecore_api* api = (const wavecore_api*)PyCapsule_Import("wavecore._core.C_API", 0);
  if (api && api->version < WAVECORE_API_VERSION) {
    PyErr_SetString(PyExc_ImportError, "This module was built for a newer wavecore. Upgrade wavecore.");
    return NULL;
  }
  return api;
}

/* A handle that keeps a wavecore.Simulation alive, or NULL with a Python exception set. */
static inline wavecore_simulation* wavecore_open_simulation(PyObject* simulation) {
  const wavecore_api* api = wavecore_import_api();
  return api ? api->open_simulation(simulation) : NULL;
}

/* Closing takes the GIL for a moment. NULL is ignored. */
static inline void wavecore_close_simulation(wavecore_simulation* s) {
  if (s) s->api->close_simulation(s);
}

/* Takes n steps, or steps to exactly the time t. After a failure the state is that of the last good step. */
static inline wavecore_status wavecore_step(wavecore_simulation* s, Py_ssize_t n) {
  return s ? s->api->step(s, n) : WAVECORE_BAD_ARGUMENT;
}
static inline wavecore_status wavecore_advance(wavecore_simulation* s, double t) {
  return s ? s->api->advance(s, t) : WAVECORE_BAD_ARGUMENT;
}

static inline double wavecore_time(const wavecore_simulation* s) { return s->api->time(s); }
/* How far a following window has moved: node i is at grid.x[i] + offset. */
static inline double wavecore_offset(const wavecore_simulation* s) { return s->api->offset(s); }
static inline Py_ssize_t wavecore_fields(const wavecore_simulation* s) { return s->api->fields(s); }
static inline Py_ssize_t wavecore_nodes(const wavecore_simulation* s) { return s->api->nodes(s); }
static inline wavecore_size wavecore_shape(const wavecore_simulation* s) { return s->api->shape(s); }

/* One field's nodes, valid until the simulation next steps or changes. On a map they are a copy,
 * line after line, which the handle holds, so threads should not share a handle. Elsewhere there is no copy.
 * NULL if there is no such field, or if another thread is inside the simulation. */
static inline const double* wavecore_state(const wavecore_simulation* s, Py_ssize_t field) {
  return s ? s->api->state(s, field) : NULL;
}

/* When, where and in which field a step returned WAVECORE_NOT_FINITE or WAVECORE_STALLED. */
static inline wavecore_failure wavecore_last_failure(const wavecore_simulation* s) {
  return s->api->last_failure(s);
}

/* The y of that place on a map, and 0 on any other grid. */
static inline double wavecore_last_failure_y(const wavecore_simulation* s) {
  return s->api->last_failure_y(s);
}

/* A handle on a wavecore.Convolution on a line or a disc, or NULL with a Python exception set. */
static inline wavecore_convolution* wavecore_open_convolution(PyObject* convolution) {
  const wavecore_api* api = wavecore_import_api();
  return api ? api->open_convolution(convolution) : NULL;
}

static inline void wavecore_close_convolution(wavecore_convolution* c) {
  if (c) c->api->close_convolution(c);
}

/* out = J * u, where n must be the grid's size. The arrays may overlap, and threads may share the handle. */
static inline wavecore_status wavecore_convolve(const wavecore_convolution* c, const double* u, double* out,
                                                Py_ssize_t n) {
  return c ? c->api->convolve(c, u, out, n) : WAVECORE_BAD_ARGUMENT;
}

#endif
