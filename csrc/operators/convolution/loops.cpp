#include "operators/convolution/loops.hpp"

#include "dispatch.hpp"

namespace wavecore {

WAVECORE_DISPATCH(SumLoops, sum_loops)
WAVECORE_DISPATCH(ProductLoops, product_loops)

}  // namespace wavecore
