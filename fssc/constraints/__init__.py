"""Semi-supervised clustering: pairwise constraints, manual edits and active queries, applied after partitioning."""
