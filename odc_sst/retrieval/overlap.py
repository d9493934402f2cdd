"""Exact overlaps of quadrilaterals with a pixel grid, by Green's theorem.

The sum of an image over a polygon is the integral, around its outline, of the image's running
sum along x. Coordinates are in pixels, and not negative.
"""

import numba
import numpy as np

Quad = tuple[float, float, float, float]


@numba.njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract"})
def edge_integrals(
    y: np.ndarray, x: np.ndarray, running: np.ndarray, integrals: np.ndarray
) -> None:
    """For each corner of a lattice, along its edge to the right (0) and its edge down (1).

    Neighbouring cells share an edge, so each is walked once.
    """
    size = len(y)
    for down in range(2):
        for a in range(size - down):
            for b in range(size - 1 + down):
                y0, x0 = y[a, b], x[a, b]
                rise, run = y[a + down, b + 1 - down] - y0, x[a + down, b + 1 - down] - x0
                r, c = int(y0), int(x0)
                # How far along the edge the next row and the next column begin.
                row_step, column_step = 1 / max(abs(rise), 1e-30), 1 / max(abs(run), 1e-30)
                next_row = (r + 1 - y0 if rise >= 0 else y0 - r) * row_step
                next_column = (c + 1 - x0 if run >= 0 else x0 - c) * column_step
                for band in range(len(running)):
                    integrals[down, a, b, band] = 0
                done = 0.0
                while done < 1:
                    end = min(next_row, next_column, 1.0)
                    inside, dy = x0 + run * (done + end) / 2 - c, rise * (end - done)
                    row, column = np.uintp(r), np.uintp(c)  # unsigned: no test for wrapping
                    for band in range(len(running)):
                        before, after = (
                            running[band, row, column],
                            running[band, row, column + np.uintp(1)],
                        )
                        integrals[down, a, b, band] += dy * (before + inside * (after - before))
                    done, crosses_row = end, next_row < next_column
                    r += crosses_row * (1 if rise >= 0 else -1)
                    c += (not crosses_row) * (1 if run >= 0 else -1)
                    next_row += row_step if crosses_row else 0
                    next_column += 0 if crosses_row else column_step


@numba.njit(nogil=True, cache=True, error_model="numpy")
def pixel_shares(
    ys: Quad,
    xs: Quad,
    top: int,
    left: int,
    height: int,
    width: int,
    area: float,
    shares: np.ndarray,
) -> None:
    """Each pixel's share of one cell of signed ``area``, in the cell's bounding box."""
    shares[:height, :width] = 0
    for k in range(4):
        y0, x0, y1, x1 = ys[k] - top, xs[k] - left, ys[(k + 1) % 4] - top, xs[(k + 1) % 4] - left
        if y0 == y1:
            continue
        slope, scale = (x1 - x0) / (y1 - y0), (-1.0 if y1 > y0 else 1.0) / area
        for r in range(int(min(y0, y1)), int(max(y0, y1)) + 1):
            upper, lower = max(min(y0, y1), r), min(max(y0, y1), r + 1)
            start, end = x0 + slope * (upper - y0), x0 + slope * (lower - y0)
            near, far = min(start, end), max(start, end)
            rise = scale * (lower - upper)
            # Add the part of each pixel that lies to the right of this piece of the edge.
            for c in range(int(near), width):
                if c >= far:
                    shares[r, c] += rise
                elif c <= near and far <= c + 1:
                    shares[r, c] += rise * (c + 1 - (near + far) / 2)
                else:
                    a, b = max(near, c), min(far, c + 1)
                    shares[r, c] += (
                        rise * (a - near + (b - a) * (c + 1 - (a + b) / 2)) / (far - near)
                    )
