import iadmm_model as im


def test_a_frobenius_norm_does_not_print_as_the_spectral_one():
    X = im.Variable((3, 3), PSD=True, name="X")
    account = im.Problem(im.Minimize(im.norm(X - 1, "fro")), [im.trace(X) == 1]).explain()
    assert 'norm(X - 1, "fro")' in str(account) and r"\|_F" in account.latex()
    assert str(im.norm(X[0])) == "norm2(X[0])"
