// The eigenvalues of a small dense matrix. The core steps without Python, and so without LAPACK.
#pragma once

#include <complex>
#include <vector>

namespace wavecore {

using Complex = std::complex<double>;

// `matrix` has `size` rows that follow one another, and is overwritten. The result does not depend on the
// units of the unknowns. It lacks any eigenvalues that did not converge.
std::vector<Complex> eigenvalues(std::vector<Complex>& matrix, int size);

}  // namespace wavecore
