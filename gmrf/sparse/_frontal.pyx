"""A supernodal Cholesky factorization on BLAS, without the GIL. Fronts in _fronts.py gives the
layout: supernode s is a block of its rows by its columns, stored by columns."""

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

import numpy as np


def supernode_starts(const int[::1] parent, const int[::1] count, int widest):
    """Group chains of columns while the zeros that pad them are a small share of the block."""
    cdef int n = parent.shape[0], j, width = 0, found = 0
    cdef long long zeros = 0, more, size
    starts = np.empty(n + 1, np.intc)
    cdef int[::1] first = starts
    for j in range(n):
        if 0 < width < widest and parent[j - 1] == j:
            more = zeros + width * <long long> (count[j] + 1 - count[j - 1])
            size = (width + 1) * <long long> (count[j] + width // 2)
            if more == zeros or more * (2 if width < 8 else 5 if width < 32 else 20) <= size:
                width, zeros = width + 1, more
                continue
        first[found], width, zeros = j, 1, 0
        found += 1
    first[found] = n
    return starts[:found + 1].copy()


def factor(fronts, double[::1] values, check):
    """Overwrite a lower triangle with its factor, looking left. Return whether every pivot was
    positive. `check` is called now and then, and may raise."""
    cdef const int[::1] first = fronts.first, rows = fronts.rows, updates = fronts.updates
    cdef const Py_ssize_t[::1] row_start = fronts.row_start, value_start = fronts.value_start
    cdef const Py_ssize_t[::1] update_start = fronts.update_start
    cdef int[::1] position = np.empty(fronts.n, np.intc), moved = np.empty(fronts.n, np.intc)
    cdef double[::1] product = np.empty(fronts.largest_panel + 1)
    cdef int width, height, source_width, source_height, skip, hits, tall, rest, info = 0, i, j
    cdef Py_ssize_t s, q, u
    cdef double one = 1, zero = 0, work = 0
    cdef double *target
    cdef double *source
    cdef double *column
    cdef const double *taken
    cdef const int *source_rows
    with nogil:
        for s in range(first.shape[0] - 1):
            width, height = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
            target = &values[value_start[s]]
            for i in range(height):
                position[rows[row_start[s] + i]] = i
            for u in range(update_start[s], update_start[s + 1]):
                q, skip, hits = updates[3 * u], updates[3 * u + 1], updates[3 * u + 2]
                source_width, source_height = first[q + 1] - first[q], row_start[q + 1] - row_start[q]
                source, source_rows = &values[value_start[q]] + skip, &rows[row_start[q] + skip]
                tall = source_height - skip
                if hits < 24:
                    dgemm("N", "T", &tall, &hits, &source_width, &one, source, &source_height,
                          source, &source_height, &zero, &product[0], &tall)
                else:
                    rest = tall - hits
                    dsyrk("L", "N", &hits, &source_width, &one, source, &source_height, &zero,
                          &product[0], &tall)
                    dgemm("N", "T", &rest, &hits, &source_width, &one, source + hits,
                          &source_height, source, &source_height, &zero, &product[hits], &tall)
                for i in range(tall):
                    moved[i] = position[source_rows[i]]
                for j in range(hits):
                    column = target + <Py_ssize_t> moved[j] * height
                    taken = &product[<Py_ssize_t> j * tall]
                    for i in range(j, tall):
                        column[moved[i]] -= taken[i]
                work += <double> tall * hits * (source_width + 20)
            dpotrf("L", &width, target, &height, &info)
            if info:
                break
            rest = height - width
            dtrsm("R", "L", "T", "N", &rest, &width, &one, target, &height, target + width, &height)
            work += <double> height * width * width
            if work > 1e9:
                work = 0
                with gil:
                    check()
    return info == 0


def solve(fronts, const double[::1] values, double[:, ::1] x, bint transpose):
    """Overwrite x, of shape (n, k), with L^-1 x, or with L^-T x."""
    cdef const int[::1] first = fronts.first, rows = fronts.rows
    cdef const Py_ssize_t[::1] row_start = fronts.row_start, value_start = fronts.value_start
    cdef int k = x.shape[1], width, height, rest, i, j
    cdef Py_ssize_t count = first.shape[0] - 1, t, s
    cdef double[::1] gathered = np.empty(fronts.tallest * k + 1)
    cdef double one = 1, minus = -1, zero = 0
    cdef double *L
    cdef double *own
    cdef const int *below
    with nogil:
        for t in range(count if k else 0):
            s = count - 1 - t if transpose else t
            width, height = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
            L, own, rest = <double *> &values[value_start[s]], &x[first[s], 0], height - width
            below = &rows[row_start[s]] + width
            if k == 1:
                _solve_one(L, width, height, own, &x[0, 0], below, &gathered[0], transpose)
            elif transpose:  # to BLAS, x is k by n
                for i in range(rest):
                    for j in range(k):
                        gathered[i * k + j] = x[below[i], j]
                dgemm("N", "N", &k, &width, &rest, &minus, &gathered[0], &k, L + width, &height,
                      &one, own, &k)
                dtrsm("R", "L", "N", "N", &k, &width, &one, L, &height, own, &k)
            else:
                dtrsm("R", "L", "T", "N", &k, &width, &one, L, &height, own, &k)
                dgemm("N", "T", &k, &rest, &width, &one, own, &k, L + width, &height, &zero,
                      &gathered[0], &k)
                for i in range(rest):
                    for j in range(k):
                        x[below[i], j] -= gathered[i * k + j]


cdef void _solve_one(double *L, int width, int height, double *own, double *x, const int *below,
                     double *gathered, bint transpose) noexcept nogil:
    cdef int rest = height - width, step = 1, i
    cdef double one = 1, minus = -1, zero = 0
    if transpose:
        for i in range(rest):
            gathered[i] = x[below[i]]
        dgemv("T", &rest, &width, &minus, L + width, &height, gathered, &step, &one, own, &step)
        dtrsv("L", "T", "N", &width, L, &height, own, &step)
    else:
        dtrsv("L", "N", "N", &width, L, &height, own, &step)
        dgemv("N", &rest, &width, &one, L + width, &height, own, &step, &zero, gathered, &step)
        for i in range(rest):
            x[below[i]] -= gathered[i]


def assemble(double[::1] values, const Py_ssize_t[::1] slots, const int[::1] pieces,
             const double[::1] weights, const double[::1] coefficients):
    """values = 0, and then values[slots] += weights * coefficients[pieces]. The slots ascend, so
    each stretch is filled while it is still in the cache."""
    cdef Py_ssize_t p = 0, start = 0, end
    with nogil:
        while start < values.shape[0]:
            end = min(start + 16384, values.shape[0])
            memset(&values[start], 0, (end - start) * sizeof(double))
            while p < slots.shape[0] and slots[p] < end:
                values[slots[p]] += weights[p] * coefficients[pieces[p]]
                p += 1
            start = end


def dense_factor(double[:, ::1] matrix):
    """Overwrite the upper triangle with U, where U'U is the matrix. Return whether it exists."""
    cdef int n = matrix.shape[0], info = 0
    if n:
        with nogil:
            dpotrf("L", &n, &matrix[0, 0], &n, &info)
    return info == 0


def dense_solve(const double[:, ::1] U, double[:, ::1] x, bint transpose):
    """Overwrite each row of x with its solution by L = U', or by L'."""
    cdef int n = U.shape[0], k = x.shape[0], step = 1, i
    cdef double one = 1
    cdef char *how = "T" if transpose else "N"
    if n and k:
        with nogil:
            if k > 3:
                dtrsm("L", "L", how, "N", &n, &k, &one, <double *> &U[0, 0], &n, &x[0, 0], &n)
            else:
                for i in range(k):
                    dtrsv("L", how, "N", &n, <double *> &U[0, 0], &n, &x[i, 0], &step)
