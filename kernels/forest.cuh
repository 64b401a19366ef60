// Walks decision trees; see backends/interface/forest.py.
#pragma once
#include "constants.cuh"

// A thread's features are a column of a shared array, so no two lanes of a warp meet in a bank.
template <int COLUMNS> struct Features {
    int32_t* column;
    __device__ int32_t& operator[](int feature) const { return column[feature * COLUMNS]; }
};

// The leaf's row in the forest's leaves.
template <int COLUMNS>
__device__ int64_t find_leaf(const Split* __restrict__ splits, int tree, int nodes,
                             Features<COLUMNS> features) {
    const Split* of_tree = splits + int64_t(tree) * nodes;
    int node = 0;
#pragma unroll 1
    while (node < nodes) {  // 1 cell
        const Split split = of_tree[node];
        node = 2 * node + 1 + (features[split.feature] > split.threshold);
    }
    return int64_t(tree) * (nodes + 1) + node - nodes;
}
