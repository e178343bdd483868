"""The C functions that nutpie calls: a log-density kernel behind a sparse linear map.

The sampler moves z, and the kernel sees x = centre + factor z, so no Python runs while sampling.
"""

from dataclasses import dataclass

import numpy as np

from bayesfet.kernels import machine
from bayesfet.kernels.program import Kernel

_TEXT = """
declare ptr @malloc(i64)
declare void @free(ptr)
declare ptr @memcpy(ptr, ptr, i64)
declare ptr @memset(ptr, i32, i64)

; out = base + matrix * in, for compressed rows. Returns the sum of out.
define internal double @product(i64 %rows, ptr %matrix, ptr %in, ptr %out) {
entry:
  %m = load {ptr, ptr, ptr, ptr}, ptr %matrix
  %ends = extractvalue {ptr, ptr, ptr, ptr} %m, 0
  %columns = extractvalue {ptr, ptr, ptr, ptr} %m, 1
  %weights = extractvalue {ptr, ptr, ptr, ptr} %m, 2
  %base = extractvalue {ptr, ptr, ptr, ptr} %m, 3
  br label %row
row:
  %i = phi i64 [0, %entry], [%i.next, %stored]
  %first = phi i64 [0, %entry], [%k, %stored]
  %check = phi double [0.0, %entry], [%check.next, %stored]
  %end.at = getelementptr i64, ptr %ends, i64 %i
  %end = load i64, ptr %end.at
  %base.at = getelementptr double, ptr %base, i64 %i
  %offset = load double, ptr %base.at
  br label %test
test:
  %k = phi i64 [%first, %row], [%k.next, %term]
  %sum = phi double [0.0, %row], [%sum.next, %term]
  %more = icmp slt i64 %k, %end
  br i1 %more, label %term, label %stored
term:
  %column.at = getelementptr i64, ptr %columns, i64 %k
  %column = load i64, ptr %column.at
  %weight.at = getelementptr double, ptr %weights, i64 %k
  %weight = load double, ptr %weight.at
  %in.at = getelementptr double, ptr %in, i64 %column
  %value = load double, ptr %in.at
  %part = fmul double %weight, %value
  %sum.next = fadd double %sum, %part
  %k.next = add i64 %k, 1
  br label %test
stored:
  %result = fadd double %sum, %offset
  %out.at = getelementptr double, ptr %out, i64 %i
  store double %result, ptr %out.at
  %check.next = fadd double %check, %result
  %i.next = add i64 %i, 1
  %again = icmp slt i64 %i.next, %rows
  br i1 %again, label %row, label %done
done:
  ret double %check.next
}

; Returns 0, or 3 (nutpie's code for a point to reject) if anything is not finite.
define i64 @log_density(i64 %size, ptr %z, ptr %gradient, ptr %value, ptr %context) {
  %c = load {ptr, ptr, i64, i64}, ptr %context
  %run = extractvalue {ptr, ptr, i64, i64} %c, 0
  %table = extractvalue {ptr, ptr, i64, i64} %c, 1
  %bytes = extractvalue {ptr, ptr, i64, i64} %c, 2
  %split = extractvalue {ptr, ptr, i64, i64} %c, 3
  %forward = getelementptr i64, ptr %context, i64 4
  %backward = getelementptr i64, ptr %context, i64 8
  %x = call ptr @malloc(i64 %bytes)
  call ptr @memset(ptr %x, i32 0, i64 %bytes)
  %results = getelementptr double, ptr %x, i64 %split
  call double @product(i64 %size, ptr %forward, ptr %z, ptr %x)
  call void %run(ptr %table, ptr %x, ptr %results)
  %slopes = call double @product(i64 %size, ptr %backward, ptr %results, ptr %gradient)
  %density = load double, ptr %results
  store double %density, ptr %value
  call void @free(ptr %x)
  %both = fadd double %slopes, %density
  %zero = fsub double %both, %both
  %finite = fcmp oeq double %zero, 0.0
  %status = select i1 %finite, i64 0, i64 3
  ret i64 %status
}

define i64 @copy_draw(i64 %size, i64 %kept, ptr %z, ptr %out, ptr %context) {
  %bytes = mul i64 %size, 8
  call ptr @memcpy(ptr %out, ptr %z, i64 %bytes)
  ret i64 0
}
"""


@dataclass(frozen=True)
class SamplerHooks:
    log_density: int
    copy_draw: int
    context: np.ndarray
    keep_alive: tuple[object, ...]


def sampler_hooks(
    kernel: Kernel, centre: np.ndarray, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray
) -> SamplerHooks:
    """`kernel` gives a log density, then its gradient. The factor is given by its entries."""

    def compressed(rows: np.ndarray, columns: np.ndarray, base: np.ndarray) -> list[np.ndarray]:
        order = np.argsort(rows, kind="stable")
        ends = np.cumsum(np.bincount(rows, minlength=kernel.size))
        whole = [np.ascontiguousarray(part, np.int64) for part in (ends, columns[order])]
        return [*whole, weights[order].astype(float), np.array(base, float)]

    arrays = compressed(rows, columns, centre)
    arrays += compressed(columns, kernel.positions()[1:][rows], np.zeros(kernel.size))
    split = kernel.size + kernel.program.lanes
    header = [kernel.program.address, kernel.table.ctypes.data, 8 * (split + kernel.starts[-1])]
    context = np.array([*header, split, *(array.ctypes.data for array in arrays)], np.int64)
    functions = (machine.address(_TEXT, name) for name in ("log_density", "copy_draw"))
    return SamplerHooks(next(functions), next(functions), context, (kernel, *arrays))
