"""Which problems the benchmarks use, and where they are published."""

_GITHUB = "https://raw.githubusercontent.com"
LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/{}/{}"
FEATURE_SELECTION = _GITHUB + "/jundongl/scikit-feature/master/skfeature/data/{}"
OR_LIBRARY = "https://people.brunel.ac.uk/~mastjjb/jeb/orlib/files/{}"
NILE = _GITHUB + "/statsmodels/statsmodels/main/statsmodels/datasets/nile/nile.csv"
SNP500 = (
    _GITHUB + "/cvxpy/cvxpy/128c89c919a7585d0c300c6c9399dd8bf6697688"
    "/examples/notebooks/WWW/data/snp500.txt"
)
MAROS_MESZAROS = _GITHUB + "/qpsolvers/maros_meszaros_qpbenchmark/main/data/{}.mat"
MAROS_MESZAROS_OPTIMA = _GITHUB + "/YimingYAN/QP-Test-Problems/master/QPS_Files/00README.QP"
NETLIB = _GITHUB + "/coin-or-tools/Data-Netlib/master/{}.mps.gz"
NETLIB_INFEASIBLE = _GITHUB + "/coin-or-tools/Data-Infeas/master/{}.mps"
HIGHS = _GITHUB + "/ERGO-Code/HiGHS/master/check/instances/{}.mps"
CBLIB = "https://cblib.zib.de/download/all/{}.cbf.gz"
SDPLIB = _GITHUB + "/vsdp/SDPLIB/master/data/{}.dat-s"
SDPLIB_OPTIMA = _GITHUB + "/vsdp/SDPLIB/ee9ff90f13e1e0a246ae7b9e0baf03937fc62a37/README.md"

CLASSIFICATION = "heart_scale sonar_scale ionosphere_scale a1a a9a w1a"
RANK_LASSO = {
    "mpg": (7, 0.0874),
    "abalone": (7, 0.0269),
    "space_ga": (9, 0.0168),
    "housing": (7, 0.0963),
    "bodyfat": (7, 0.0629),
    "pyrim": (5, 0.372),
    "triazines": (4, 0.278),
}
"""The degree of the monomials, and the weight of the 1-norm."""
ALTERED_QPS = "HUESTIS HUES-MOD"
"""Their files do not have the published optimum."""
UNBOUNDED_LPS = "gas11"
INFEASIBLE_LPS = """
galenet itest2 itest6 bgprtr woodinfe forest6 klein1 ex72a box1 pilot4i refinery
"""
LPS = """
afiro adlittle blend sc50a sc50b sc105 kb2 share2b stocfor1 recipe boeing2 vtpbase forplan e226
80bau3b galenet itest2 itest6 bgprtr woodinfe forest6 klein1 ex72a box1 gas11
"""
HARDER_LPS = """
25fv47 agg bnl1 brandy czprob d2q06c d6cube degen2 finnis fit1d fit1p ganges greenbea lotfi
maros modszk1 pilot4i pilot_ja qap8 refinery stocfor2 truss wood1p woodw
"""
QPS = """
AUG2D AUG2DC AUG2DQP AUG3D AUG3DC AUG3DCQP AUG3DQP BOYD2 CONT-050 CONT-100 CONT-101 CONT-201
CONT-300 CVXQP1_L CVXQP1_M CVXQP1_S CVXQP2_L CVXQP2_M CVXQP3_L CVXQP3_M CVXQP3_S DPKLO1 DTOC3
DUAL2 DUAL3 DUAL4 DUALC2 DUALC5 DUALC8 GOULDQP2 GOULDQP3 HS118 HS268 HS35 HS35MOD HS52 HS53 HS76
HUES-MOD HUESTIS LASER LISWET1 LISWET10 LISWET12 LISWET2 LISWET3 LISWET5 LISWET6 LISWET7 LISWET9
LOTSCHD MOSARQP1 POWELL20 PRIMAL1 PRIMAL2 PRIMAL4 PRIMALC1 PRIMALC2 PRIMALC8 Q25FV47 QADLITTL
QBANDM QBEACONF QBORE3D QCAPRI QE226 QETAMACR QFORPLAN QGFRDXPN QGROW15 QGROW7 QISRAEL QPCBLEND
QPCBOEI2 QPCSTAIR QPILOTNO QRECIPE QSC205 QSCAGR25 QSCFXM1 QSCFXM2 QSCFXM3 QSCRS8 QSCSD1 QSCSD6
QSCSD8 QSCTAP1 QSCTAP3 QSEBA QSHARE1B QSHELL QSHIP04L QSHIP04S QSHIP08S QSHIP12L QSHIP12S QSTAIR
QSTANDAT S268 STADAT2 STADAT3 STCQP1 STCQP2 TAME VALUES YAO ZECEVIC2
"""
CONIC = """
10_0_5_w_relaxed HMCR-n100-m400 HMCR-n20-m2000 HMCR-n20-m400 LogExpCR-n100-m400 beck751 bss1 car
chainsing_1000_1 chainsing_1000_3 classical_50_1_relaxed cx02-100 fang88 fiac81a isil01 jha88
mra01 nb nb_L1 nql60 pp-n1000-d10_relaxed qssp30 rijc787 robust_50_1_relaxed sambal
sched_100_50_orig sched_50_50_scaled stolpe07-8.3flowc_relaxed syn40m04m_relaxed
uflquad-psc-10-100_relaxed
"""
SDPS = """
arch0 arch8 control1 control2 control4 gpp100 gpp124-1 gpp250-1 gpp500-2 hinf1 hinf2 hinf4 hinf9
infd1 infp1 mcp100 mcp124-1 mcp250-1 mcp500-1 mcp500-3 qap5 qap7 qap9 ss30 theta1 theta2 theta4
theta6 truss1 truss2 truss4 truss5 truss6 truss8
"""
