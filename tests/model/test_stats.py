import iadmm_model as im


def test_the_printed_stats_name_the_method_that_ended_the_solve():
    x = im.Variable(3)
    problem = im.Problem(im.Minimize(x[0]), [im.norm(x) <= 1])
    problem.solve(finish="interior_point")
    assert "interior_point" in str(problem.solver_stats)
