#include "operators/loops.hpp"

#include "dispatch.hpp"

namespace wavecore {

WAVECORE_DISPATCH(ConvolutionLoops, convolution_loops)

}  // namespace wavecore
