from service.processes.child import main

main()
