// Reads the peptidoforms of a peptide index; see database/digestion.py.
#pragma once
#include "best.cuh"

// The block's copy of the residues' and modifications' masses. Ends with a barrier.
__device__ inline const Masses& block_masses(const Masses* masses) {
    __shared__ Masses shared;
    if (threadIdx.x < CODES) shared.residue[threadIdx.x] = masses->residue[threadIdx.x];
    if (threadIdx.x <= MOD_MASK) shared.mod[threadIdx.x] = masses->mod[threadIdx.x];
    __syncthreads();
    return shared;
}

// The number of fragmentation sites.
__device__ inline int sites_of(const PackedPeptidoform& packed) { return (packed.span & LENGTH_MASK) - 1; }
__device__ inline int cost_of(const PackedPeptidoform& packed) { return int(packed.marks >> COST_SHIFT); }

__device__ inline Candidate
candidate_of(const PackedPeptidoform& peptidoform, const uint8_t* residues, int score) {
    const int64_t key = sequence_key(residues + (peptidoform.span >> LENGTH_BITS),
                                     peptidoform.span & LENGTH_MASK, peptidoform.marks & SLOTS_MASK);
    return {key, peptidoform.span, peptidoform.marks, score};
}

// A peptidoform's prefix masses, site by site.
class Prefixes {
    const uint8_t* __restrict__ residues;
    const Masses& masses;
    int64_t slots;
    int whole, mass = 0, modified_site;

    __device__ void find_modified() { modified_site = slots ? int(slots >> MOD_BITS & LENGTH_MASK) : -1; }

  public:
    __device__ Prefixes(const PackedPeptidoform& peptidoform, const uint8_t* residues, const Masses& masses)
        : residues(residues + (peptidoform.span >> LENGTH_BITS)), masses(masses),
          slots(peptidoform.marks & SLOTS_MASK), whole(peptidoform.mass) {
        find_modified();
    }

    __device__ int next(int site) {
        mass += masses.residue[residues[site] & CODE_MASK];
#pragma unroll 1
        while (site == modified_site) {
            mass += masses.mod[slots & MOD_MASK];
            slots >>= SLOT_BITS;
            find_modified();
        }
        return min(max(mass, 0), whole);  // a modification may outweigh what lies beside it
    }
};
