project('iadmm-model', meson_version: '>=1.3', default_options: ['buildtype=release'])

# The sources that Cython compiles. No two may have the same file name.
compiled = [
  'backends/iadmm_backends/cones/affine.pyx',
  'backends/iadmm_backends/cones/exponential_cone.pyx',
  'backends/iadmm_backends/cones/interface.pyx',
  'backends/iadmm_backends/cones/nonsymmetric.pyx',
  'backends/iadmm_backends/cones/orthant.pyx',
  'backends/iadmm_backends/cones/power_cone.pyx',
  'backends/iadmm_backends/cones/second_order_cone.pyx',
  'backends/iadmm_backends/cones/semidefinite_cone.pyx',
  'backends/iadmm_backends/functions/semidefinite_projection.pyx',
  'backends/iadmm_backends/core/function.pyx',
  'backends/iadmm_backends/core/kkt_solver.pyx',
  'backends/iadmm_backends/core/line_search.pyx',
  'backends/iadmm_backends/core/linear_map.pyx',
  'backends/iadmm_backends/core/packing.py',
  'backends/iadmm_backends/core/step_log.pyx',
  'backends/iadmm_backends/curvature/congruence_products.pyx',
  'backends/iadmm_backends/curvature/hessian_products.py',
  'backends/iadmm_backends/functions/calculus.pyx',
  'backends/iadmm_backends/functions/derived_proxes.pyx',
  'backends/iadmm_backends/functions/epigraph_search.pyx',
  'backends/iadmm_backends/functions/group_proxes.pyx',
  'backends/iadmm_backends/functions/norm_proxes.pyx',
  'backends/iadmm_backends/functions/ordered_prox.pyx',
  'backends/iadmm_backends/functions/pooling.py',
  'backends/iadmm_backends/functions/roots.py',
  'backends/iadmm_backends/functions/scalar_proxes.pyx',
  'backends/iadmm_backends/functions/table_loops.py',
  'backends/iadmm_backends/linalg/anderson.pyx',
  'backends/iadmm_backends/linalg/clique_assembly.py',
  'backends/iadmm_backends/linalg/coordinate_descent.pyx',
  'backends/iadmm_backends/linalg/dense_solver.pyx',
  'backends/iadmm_backends/linalg/symbolic.pyx',
  'backends/iadmm_backends/linalg/minimum_degree.pyx',
  'backends/iadmm_backends/linalg/sandwich_products.py',
  'backends/iadmm_backends/linalg/sparse_solver.pyx',
  'backends/iadmm_backends/linalg/spectral_solver.pyx',
  'backends/iadmm_backends/linalg/supernodal.pyx',
  'backends/iadmm_backends/methods/iadmm/linearised/passes.pyx',
  'backends/iadmm_backends/methods/iadmm/loop.pyx',
  'backends/iadmm_backends/methods/iadmm/steps.pyx',
  'backends/iadmm_backends/methods/interior_point/newton_equations.pyx',
  'backends/iadmm_backends/methods/interior_point/path_following.pyx',
  'backends/iadmm_backends/methods/interior_point/primal_dual.pyx',
  'backends/iadmm_backends/methods/newton/active_set.pyx',
  'backends/iadmm_backends/methods/newton/lagrangian.pyx',
  'backends/iadmm_backends/methods/newton/projected_steps.pyx',
  'backends/iadmm_backends/methods/newton/semismooth_steps.pyx',
  'backends/iadmm_backends/methods/newton/updated_inverse.pyx',
  'backends/iadmm_backends/operators/by_columns.pyx',
  'backends/iadmm_backends/operators/dense_products.py',
  'backends/iadmm_backends/operators/maps.pyx',
  'backends/iadmm_backends/operators/sparse_products.pyx',
  'backends/iadmm_backends/operators/stencil_products.py',
  'backends/iadmm_backends/problem/check_columns.pyx',
  'backends/iadmm_backends/problem/check_rows.pyx',
  'backends/iadmm_backends/problem/checked.pyx',
  'backends/iadmm_backends/certify/interior.pyx',
  'backends/iadmm_backends/problem/optimality.pyx',
  'backends/iadmm_backends/problem/subgradients.pyx',
  'backends/iadmm_backends/presolve/eliminations.pyx',
  'backends/iadmm_backends/presolve/geometric.py',
  'backends/iadmm_backends/presolve/ruiz.py',
  'backends/iadmm_backends/driver/resolving.pyx',
  'iadmm_model/lowering/row_scans.py',
]

advice = '''iadmm-model needs a C compiler and Python's headers to build from source. Install them:
  Debian, Ubuntu:  sudo apt install build-essential python3-dev
  Fedora, RHEL:    sudo dnf install gcc python3-devel
  macOS:           xcode-select --install
  Windows:         Microsoft's Build Tools for Visual Studio, with the C++ workload'''
if not add_languages('c', required: false, native: false)
  error(advice)
endif
cc = meson.get_compiler('c')
py = import('python').find_installation(pure: false)
python = py.dependency(required: false)
if not (python.found() and cc.has_header('Python.h', dependencies: python))
  error(advice)
endif

# None of these changes a result. They let loops with square roots, branches and many arrays
# vectorise, and keep the rounding the same on processors that can fuse a product with a sum.
add_project_arguments(
  cc.get_supported_arguments(
    '-fno-math-errno',
    '-fno-trapping-math',
    '-ffp-contract=off',
    '--param=vect-max-version-for-alias-checks=40',
  ),
  language: 'c',
)

checked = get_option('checked').to_string('True', 'False')
directives = [
  'boundscheck=' + checked,
  'initializedcheck=' + checked,
  'wraparound=False',
  'cdivision=True',
  'cpow=True',
  'infer_types=True',
  'auto_pickle=False',
  'binding=False',
  'emit_code_comments=False',
]
cython = [find_program('cython'), '-3', '-X', ','.join(directives)]

# The code behind memoryviews is compiled once, into a module that the others import.
shared = 'iadmm_backends.core._cyutility'
py.extension_module(
  '_cyutility',
  custom_target(output: '_cyutility.c', command: [cython, '--generate-shared=@OUTPUT@']),
  subdir: 'iadmm_backends/core',
  install: true,
)

fs = import('fs')
foreach source : compiled
  name = fs.stem(source)
  folder = fs.as_posix(fs.parent(source)).replace('backends/iadmm_', 'iadmm_')
  c = custom_target(
    input: source,
    output: name + '.c',
    depfile: name + '.c.dep',
    command: [
      cython, '--depfile', '--shared', shared, '-I', '@SOURCE_ROOT@/backends', '-I', '@SOURCE_ROOT@',
      '--module-name', folder.replace('/', '.') + '.' + name, '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  py.extension_module(name, c, include_directories: 'backends', subdir: folder, install: true)
endforeach

caches = 'import os, sys; print(*(os.path.relpath(d, sys.argv[1]) + "/__pycache__" for d, *_ in os.walk(sys.argv[1])))'
foreach package : ['iadmm_model', 'backends/iadmm_backends']
  skipped = run_command(py, '-c', caches, meson.project_source_root() / package, check: true)
  install_subdir(
    package,
    install_dir: py.get_install_dir(),
    exclude_directories: ['__pycache__'] + skipped.stdout().split(),
  )
endforeach
