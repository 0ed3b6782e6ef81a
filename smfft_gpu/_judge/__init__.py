"""The judge, which decides whether a result holds without knowing who proposed it; start at kernels/judge/verdict.h.

The terms are taken out of a check view, whose samples no fit used. Its tallest bin gives the threshold. Then they must
meet every element (`scan`), or else every sample that was read (`readings`) and some single elements, the spots.
If some of an array's contradict them, the search goes on. Where it cannot, or `min_amplitude` is met anyway, the
threshold is raised to cover that; but on several axes a term under such a threshold may be false, which is an error.

On several axes the terms of a subgroup can cancel in a view: it has blind spots. Retries then shift copies of the
views, and the judge asks for more spots and, in noise, for more views.
"""
