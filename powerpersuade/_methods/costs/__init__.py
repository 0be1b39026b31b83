"""A game less a cost: the mutual information, or any other convex function of the mean."""
