#include "stepping/sparse/eigen/sparse_lu.hpp"

#include <Eigen/SparseLU>
#include <memory>
#include <stdexcept>

namespace fdprice::detail {

Factorisation factorise_lu(const SparseMatrix& matrix) {
  Eigen::SparseMatrix<double, Eigen::RowMajor> by_row(matrix.rows, matrix.rows);
  by_row.reserve(std::ssize(matrix.entries));
  for (Index row = 0; row < matrix.rows; ++row) {
    by_row.startVec(row);
    matrix.for_each_in_row(
        row, [&](Index column, double value) { by_row.insertBack(row, column) = value; });
  }
  by_row.finalize();
  using ByColumn = Eigen::SparseMatrix<double>;
  const auto lu = std::make_shared<Eigen::SparseLU<ByColumn>>(ByColumn(by_row));
  if (lu->info() != Eigen::Success) {
    throw std::runtime_error("solver lu found the equations of a step singular: take more steps");
  }
  return [lu](const double* right, double* x) {
    Eigen::VectorXd::Map(x, lu->rows()) = lu->solve(Eigen::VectorXd::Map(right, lu->rows()));
  };
}

}  // namespace fdprice::detail
