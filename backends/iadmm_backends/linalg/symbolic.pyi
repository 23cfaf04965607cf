from iadmm_backends.core.arrays import Index, Places

class Tree:
    order: Index
    parent: Index
    counts: Index
    nonzeros: float
    flops: float
    def __init__(self, size: int, places: Places, order: Index | None = None) -> None: ...

def dissected(places: Places, tree: Tree) -> Tree: ...
