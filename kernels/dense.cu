// After a dense FFT: which coefficients to report.
#include "arithmetic.h"

// One row. `level` is a power.
KERNEL(flag_large)(i64 rows, u8* flags, const Complex* values, i64 count, double level) {
  FOR_ROWS(row) {
    FOR_COLUMNS(at, count) flags[at] = power_of(values[at]) > level;
  }
}
