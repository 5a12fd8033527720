// The vector loops of the convolutions. simd/convolve.cpp defines them for each instruction set.
#pragma once

#include "common.hpp"

namespace wavecore {

struct ConvolutionLoops {
  // out[i] = the sum over j below `size` of taps[j] * in[i + j]. Both may round `count` up, by less than
  // kSlack.
  void (*sum)(const double* taps, Index size, const double* in, Index count, double* out);
  // The same for taps of odd size that read alike in both directions, in half the multiplications.
  void (*mirrored_sum)(const double* taps, Index size, const double* in, Index count, double* out);

  bool (*all_finite)(const double* in, Index count);
};

const ConvolutionLoops& convolution_loops();

}  // namespace wavecore
