// Stage 3: window every search line, then reduce its spectrum to one bit a bin.
#include "arithmetic.h"

// Bin powers are counted in buckets of a quarter octave: the top bits of a float.
#define BUCKET_SHIFT 21
#define BUCKETS 1024

// Rows are (signal, line). Takes the model of the known terms off the samples if there is one, and
// stores the conjugate, so that an inverse FFT serves whole and halved lines alike.
KERNEL(apply_window)(i64 rows, Complex32* padded, i64 padded_size, const i64* slots, const Complex* samples,
                     i64 pitch, i64 first_line, i64 lines, i64 line_size, const double* window,
                     i64 subtract, const Complex* model, i64 model_size, const i64* model_slots,
                     const double* model_gains) {
  FOR_ROWS(row) {
    const Complex* line = samples + row / lines * pitch + (first_line + row % lines) * line_size;
    FOR_COLUMNS(sample, line_size) {
      Complex value = line[sample];
      if (subtract) value = value - model[row * model_size + model_slots[sample]] * model_gains[sample];
      padded[row * padded_size + slots[sample]] = {(float)(value.re * window[sample]),
                                                   (float)(-value.im * window[sample])};
    }
  }
}

template <int parts> DEVICE float bin_power(const float* spectrum, i64 bin) {
  float re = spectrum[parts * bin], im = parts == 2 ? spectrum[2 * bin + 1] : 0.0f;
  return re * re + im * im;
}

template <int parts> DEVICE u32 tallest_bin(const float* spectrum, i64 bins) {
  u32 tallest = 0;
  FOR_COLUMNS(bin, bins) tallest = greater(tallest, float_bits(bin_power<parts>(spectrum, bin)));
  return tallest;
}

// A histogram of each line's powers, from probes at golden-ratio steps, which no comb can dodge.
// With a `span`, it also finds the tallest of all the bins.
ROW_KERNEL(count_powers)(i64 rows, u32* histograms, u64* tallest_bins, const float* spectra, i64 bins, i64 parts, i64 probes,
                         i64 span) {
  FOR_ROWS(row) {
    const float* spectrum = spectra + row * bins * parts;
    u32* histogram = histograms + row * BUCKETS;
    FOR_COLUMNS(probe, probes) {
      i64 bin = probes == bins ? probe : (i64)multiply_high((u64)probe * 0x9e3779b97f4a7c15ull, (u64)bins);
      float power = parts == 2 ? bin_power<2>(spectrum, bin) : bin_power<1>(spectrum, bin);
      row_add(histogram + (float_bits(power) >> BUCKET_SHIFT & (BUCKETS - 1)), 1u);
    }
    if (span) {
      u32 tallest = parts == 2 ? tallest_bin<2>(spectrum, bins) : tallest_bin<1>(spectrum, bins);
      atomic_max(tallest_bins + row, (u64)tallest);
    }
  }
}

// The lowest power that at most `allowed` probes reach, and no lower than `floor` (in the units of the
// samples) or, if `span` is set, than that many buckets under the tallest bin.
// Capping the share of bins that pass is what bounds the ladder's candidates.
KERNEL(pick_levels)(i64 rows, u32* levels, const u32* histograms, i64 lines, i64 allowed, double floor,
                    const double* peaks, const u64* tallest_bins, i64 span) {
  FOR_ROWS(signal) {
    double lowest = lesser(floor / greater(peaks[signal], TINY), 1e18);
    FOR_COLUMNS(line, lines) {
      const u32* histogram = histograms + (signal * lines + line) * BUCKETS;
      i64 bucket = BUCKETS - 1;
      for (i64 above = 0; bucket > 0 && above + histogram[bucket] <= allowed; --bucket) above += histogram[bucket];
      if (span) bucket = greater(bucket, (i64)(tallest_bins[signal * lines + line] >> BUCKET_SHIFT) - span);
      levels[signal * lines + line] = greater((u32)(bucket + 1) << BUCKET_SHIFT, float_bits((float)(lowest * lowest)));
    }
  }
}

template <int parts> DEVICE u32 mark_word(const float* spectrum, int count, u32 level) {
  u32 word = 0;
  for (int bit = 0; bit < count; ++bit) word |= (u32)(float_bits(bin_power<parts>(spectrum, bit)) >= level) << bit;
  return word;
}

template <int parts> DEVICE void mark_line(u32* marks, const float* spectrum, i64 bins, u32 level) {
  FOR_COLUMNS(word, (bins + 31) / 32) {
    const float* stretch = spectrum + word * 32 * parts;
    i64 left = bins - word * 32;
    marks[word] = left >= 32 ? mark_word<parts>(stretch, 32, level) : mark_word<parts>(stretch, (int)left, level);
  }
}

KERNEL(mark_bins)(i64 rows, u32* marks, const float* spectra, const u32* levels, i64 bins, i64 parts,
                  i64 first_line, i64 lines, i64 all_lines) {
  FOR_ROWS(row) {
    u32* line = marks + (row / lines * all_lines + first_line + row % lines) * ((bins + 31) / 32);
    if (parts == 2) mark_line<2>(line, spectra + row * bins * 2, bins, levels[row]);
    else mark_line<1>(line, spectra + row * bins, bins, levels[row]);
  }
}
