"""The peer's side of the plate benchmark. It runs in an environment that has Kratos, and prints JSON."""

import json
import sys
import time

import KratosMultiphysics as KM
import KratosMultiphysics.IgaApplication as IGA
import KratosMultiphysics.LinearSolversApplication as solvers
import KratosMultiphysics.StructuralMechanicsApplication as SMA

AXES = [
    (KM.DISPLACEMENT_X, KM.REACTION_X),
    (KM.DISPLACEMENT_Y, KM.REACTION_Y),
    (KM.DISPLACEMENT_Z, KM.REACTION_Z),
]


def plate(part: KM.ModelPart, n: int) -> KM.Geometry:
    """The pinned unit square under a dead load, on n² quadratic elements."""
    part.AddNodalSolutionStepVariable(KM.DISPLACEMENT)
    part.AddNodalSolutionStepVariable(KM.REACTION)
    knots = [0.0, *(i / n for i in range(n + 1)), 1.0]  # Kratos leaves out the two end knots
    greville = [(a + b) / 2 for a, b in zip(knots, knots[1:], strict=False)]  # noqa: RUF007
    nodes = KM.NodesVector()
    for y in greville:
        for x in greville:
            nodes.append(part.CreateNewNode(len(nodes) + 1, x, y, 0.0))
    for displacement, reaction in AXES:
        KM.VariableUtils().AddDof(displacement, reaction, part)
        for node in part.Nodes:
            if {node.X0, node.Y0} & {0.0, 1.0}:
                node.Fix(displacement)

    material = part.CreateNewProperties(1)
    for name, value in (KM.YOUNG_MODULUS, 1e4), (KM.THICKNESS, 0.01), (KM.POISSON_RATIO, 0.3):
        material.SetValue(name, value)
    material.SetValue(KM.CONSTITUTIVE_LAW, SMA.LinearElasticPlaneStress2DLaw())
    surface = KM.NurbsSurfaceGeometry3D(nodes, 2, 2, KM.Vector(knots), KM.Vector(knots))
    points = KM.GeometriesVector()
    surface.CreateQuadraturePointGeometries(points, 3)
    for i in range(len(points)):
        part.CreateNewElement("Shell3pElement", i + 1, points[i], material)
        part.CreateNewCondition("LoadCondition", i + 1, points[i], material).SetValue(
            IGA.DEAD_LOAD, [0, 0, 1.0]
        )
    return surface


def main(n: int) -> None:
    KM.Logger.GetDefaultOutput().SetSeverity(KM.Logger.Severity.WARNING)
    KM.ParallelUtilities.SetNumThreads(1)
    model = KM.Model()
    part = model.CreateModelPart("plate")
    surface = plate(part, n)

    scheme = KM.ResidualBasedIncrementalUpdateStaticScheme()
    builder = KM.ResidualBasedBlockBuilderAndSolver(solvers.SparseLUSolver())
    criterion = KM.DisplacementCriteria(1e-8, 1e-14)
    criterion.SetEchoLevel(0)
    move_mesh = True  # the element takes its current geometry from the nodes
    newton = KM.ResidualBasedNewtonRaphsonStrategy(
        part, scheme, criterion, builder, 50, False, False, move_mesh
    )
    newton.SetEchoLevel(0)
    began = time.perf_counter()
    newton.Solve()
    solve = time.perf_counter() - began

    # The element's own work apart from the linear solver, at the converged state.
    matrix, vector, assembly = KM.CompressedMatrix(), KM.Vector(), []
    builder.ResizeAndInitializeVectors(scheme, matrix, KM.Vector(), vector, part)
    for _ in range(3):
        began = time.perf_counter()
        builder.Build(scheme, part, matrix, vector)
        assembly.append(time.perf_counter() - began)
    deflection = surface.GlobalCoordinates([0.5, 0.5, 0.0])[2]
    iterations = part.ProcessInfo[KM.NL_ITERATION_NUMBER]
    print(
        json.dumps(
            {"solve": solve, "assembly": min(assembly), "deflection": deflection, "iterations": iterations}
        )
    )


if __name__ == "__main__":
    main(int(sys.argv[1]))
