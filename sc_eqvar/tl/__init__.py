from ._eqvar_dag import eqvar_dag
