from kermack.expressions.tree import ONE, Name, call, fold, is_call, rewrite, walk


def test_a_fold_combines_a_shared_subtree_once_however_deep_the_tree():
    expr = Name("x")
    for _ in range(5000):
        expr = call("+", expr, expr)
    assert fold(expr, lambda _, leaves: sum(leaves) or 1) == 2**5000
    assert len(list(walk(rewrite(expr, lambda node: node if node.children else ONE)))) == 5001


def test_a_walk_and_a_fold_go_from_left_to_right_and_stop_where_told():
    expr = call("+", call("exp", Name("x")), Name("y"))
    combined = []
    fold(expr, lambda node, _: combined.append(node), descend=lambda node: is_call(node, "+"))
    assert combined == [*expr.arguments, expr]
    assert list(walk(expr, descend=lambda node: is_call(node, "+"))) == [expr, *expr.arguments]
